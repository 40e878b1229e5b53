"""pyproject.toml tells the truth about the tree. `make package-check` tries the built package."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import EntryPoint, packages_distributions

from tests.project.sources import FOLDERS, MODULES, ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT, SETUPTOOLS = SETTINGS["project"], SETTINGS["tool"]["setuptools"]
EXTRAS = PROJECT["optional-dependencies"]
# `compression` is in the standard library from Python 3.14.
NEED_NO_INSTALL = {*sys.stdlib_module_names, "compression"}
NEED_NO_INSTALL |= {"streamq", "tests", "benchmarks", "examples"}


@cache
def owners():
    # The extra `bench` may not be installed, so its one oddly named module is spelled out.
    return {"PIL": ["pillow"], **packages_distributions()}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (base + alias.name for alias in node.names)


def undeclared(paths, requirements):
    def plain(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    declared = set(map(plain, requirements))
    used = {name.partition(".")[0] for path in paths for name in imports(path)} - {""}
    return {
        name
        for name in used - NEED_NO_INSTALL
        if declared.isdisjoint(map(plain, [name, *owners().get(name, [])]))
    }


def test_every_package_is_listed():
    packages = {
        name if path.name == "__init__.py" else name.rpartition(".")[0]
        for name, path in MODULES.items()
    }
    assert set(SETUPTOOLS["packages"]) == packages


def test_every_data_file_is_listed():
    listed = {
        path
        for package, patterns in SETUPTOOLS["package-data"].items()
        for pattern in patterns
        for path in MODULES[package].parent.glob(pattern)
    }
    found = {
        path
        for folder in FOLDERS.values()
        for path in folder.rglob("[!.]*")
        if path.is_file() and path.suffix != ".py" and "__pycache__" not in path.parts
    }
    assert listed == found
    assert ROOT / "streamq" / "py.typed" in listed


def test_every_entry_point_names_a_module():
    for group, points in PROJECT["entry-points"].items():
        for name, value in points.items():
            assert EntryPoint(name, value, group).module in MODULES


def test_whatever_is_imported_is_declared():
    needed = PROJECT["dependencies"]
    on_spark = {path for name, path in MODULES.items() if ".adapters.spark" in name}
    assert undeclared(set(MODULES.values()) - on_spark, needed) == set()
    needed = needed + EXTRAS["spark"]
    assert undeclared(on_spark, needed) == set()
    assert undeclared(ROOT.glob("tests/**/*.py"), needed + EXTRAS["dev"]) == set()
    studies = [*ROOT.glob("benchmarks/*/*.py"), *ROOT.glob("examples/**/*.py")]
    assert undeclared(studies, needed + EXTRAS["dev"] + EXTRAS["bench"]) == set()


def test_every_dependency_has_a_lower_bound():
    assert [each for each in PROJECT["dependencies"] + EXTRAS["spark"] if ">=" not in each] == []


def test_the_core_imports_no_adapter():
    """import-linter cannot see this, as it knows the adapters only by their folder's name."""
    for path in FOLDERS["streamq"].rglob("*.py"):
        assert [name for name in imports(path) if "adapters" in name.split(".")] == [], path
