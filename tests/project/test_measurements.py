"""The machinery of `make evidence` and `make bench`."""

import pkgutil
import re

import pytest

from benchmarks import pages
from benchmarks.__main__ import regenerate
from benchmarks.common import ROOT

NAMES = ["one", "two"]


@pytest.fixture
def page(tmp_path):
    return pages.Page(tmp_path / "page.md", "# Page", order=("t*",), names_setup=True)


def test_a_failure_is_named_and_costs_no_other_section(page, tmp_path, monkeypatch, capfd):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies/one.py").write_text("def run(): raise OSError('no data')")
    (tmp_path / "studies/two.py").write_text("def run(): print('noise'); return '## Two\\n\\nnew'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    page.save("one", "## The `first`\n\nkept", NAMES)
    page.save("two", "## Two\n\nold", NAMES)

    assert regenerate(page, "studies", page.in_order(NAMES), NAMES, jobs=2) == 1
    assert "not renewed in page.md: one" in capfd.readouterr().err
    text = page.path.read_text()
    assert re.findall("kept|old|new|noise", text) == ["new", "kept"]
    assert re.findall(r"\(#(.*)\)", text) == ["two", "the-first"]


def test_a_section_kept_from_another_machine_says_so(page, monkeypatch):
    for name, machine in [("one", "A"), ("two", "B"), ("two", "C")]:
        monkeypatch.setattr(pages, "setup", lambda machine=machine: f"Measured on {machine}.")
        page.save(name, f"## {name}", NAMES)
    found = re.findall(r"(?m)^(?:Measured on|##) (\w+)", page.path.read_text())
    assert found == ["C", "one", "A", "two"]


@pytest.mark.parametrize("folder", pages.PAGES)
def test_every_measurement_has_its_section(folder):
    modules = {each.name for each in pkgutil.iter_modules([str(ROOT / "benchmarks" / folder)])}
    text = pages.PAGES[folder].path.read_text("utf-8")
    assert set(re.findall(r"<!-- measurement: (\w+)", text)) == modules
