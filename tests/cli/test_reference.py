import re
from pathlib import Path

import pytest

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()


@pytest.mark.parametrize("command", ["buffer", "service", "admit"])
def test_every_flag_is_documented(streamq, command):
    flags = re.findall(r"^  (--[a-z-]+)", streamq(command, "--help").out, re.MULTILINE)
    assert len(flags) > 20
    assert [flag for flag in flags if not re.search(f"`{flag}[ `]", REFERENCE)] == []


@pytest.mark.parametrize("words", ["buffer", "admit --limit 9 --probability .1 --drain-rate 1"])
def test_every_field_is_documented(streamq, trace, words):
    record = streamq(*words.split(), trace, "--json", "--every", 1000).records[-1]
    assert [field for field in record if f"`{field}`" not in REFERENCE] == []
