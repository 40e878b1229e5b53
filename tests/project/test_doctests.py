import doctest
from importlib import import_module

import pytest

from tests.project.sources import MODULES

WITH_EXAMPLES = [name for name, path in MODULES.items() if ">>> " in path.read_text("utf-8")]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(name):
    results = doctest.testmod(import_module(name), verbose=False)
    assert results.attempted > 0
    assert results.failed == 0
