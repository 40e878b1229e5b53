import numpy as np
import pytest

from streamq.errors import StateError
from streamq.state import pack, unpack

TREE = {"name": "é", "rows": np.arange(6.0).reshape(2, 3), "inner": [b"\x00\xff", None, 1.5]}


def read(data, kind="thing", newest=2):
    with unpack(data, kind, newest) as (version, tree):
        return version, tree["rows"].tolist(), tree["name"], tree["inner"]


def test_a_tree_comes_back_as_it_was():
    assert read(pack("thing", 1, TREE)) == (1, [[0, 1, 2], [3, 4, 5]], "é", TREE["inner"])


def test_any_flipped_byte_or_cut_is_noticed():
    data = pack("thing", 1, TREE)
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(StateError, match=r"damaged|not streamq state"):
                read(damaged)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pack("other", 1, TREE), "'other' state"),
        (pack("thing", 3, TREE), "upgrade"),
        (pack("thing", 1, {}), "ill-formed"),
    ],
)
def test_state_that_cannot_be_used_is_refused_with_its_cause(data, cause):
    with pytest.raises(StateError, match=cause):
        read(data)


def test_objects_are_never_saved():
    with pytest.raises(TypeError, match="cannot save"):
        pack("thing", 1, {"rows": np.array([object()])})
