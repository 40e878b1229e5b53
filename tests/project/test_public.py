"""What is public is kept for ever, so it changes only on purpose: see docs/development.md."""

from importlib import import_module

import pytest

from tests.project import surface


@pytest.mark.parametrize("part", surface.PARTS)
def test_the_public_surface_is_as_pinned(part):
    if part == "python":
        pytest.importorskip("pyspark")
    lines = surface.PIN.read_text("utf-8").splitlines()
    pinned, found = {line for line in lines if line.startswith(f"{part} ")}, surface.lines(part)
    assert sorted(pinned - found) == [], "users rely on these"
    assert sorted(found - pinned) == [], "to keep these for ever: python -m tests.project.surface"


@pytest.mark.parametrize(
    "module", ["streamq", "streamq.pipeline", "streamq.simulate", "streamq.stats"]
)
def test_the_reference_lists_all_that_is_exported(module):
    listed = {name for home, name in surface.documented_names() if home == module}
    assert listed == set(import_module(module).__all__)
