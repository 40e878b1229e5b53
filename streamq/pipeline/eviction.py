"""Which keys to keep when there are more than the cap.

The key that has been silent longest goes, but keys with few rows go first while they fill over a
tenth of the places. So a flood of one-off keys cannot push out the queues that matter, and a new
queue can still take the place of a dead one. The choice depends on the order of the rows alone.
"""

from collections import OrderedDict
from collections.abc import Collection
from typing import NamedTuple

from ..state import Tree

# Rows after which a key is established. Fewer could not give an estimate anyway.
ESTABLISHED_ROWS = 16
_NEWCOMERS_SHARE = 0.1


class Eviction(NamedTuple):
    key: str
    established: bool


class Roster:
    """The keys that are kept, each group with the longest silent first."""

    def __init__(self, cap: int) -> None:
        self._cap = cap
        self._newcomers: OrderedDict[str, int] = OrderedDict()
        self._established: OrderedDict[str, None] = OrderedDict()

    def __len__(self) -> int:
        return len(self._newcomers) + len(self._established)

    def __contains__(self, key: str) -> bool:
        return key in self._established or key in self._newcomers

    def has_room(self, keys: Collection[str]) -> bool:
        """Say whether all these keys fit without an eviction."""
        return len(self) + sum(key not in self for key in keys) <= self._cap

    def see(self, key: str, rows: int) -> None:
        """Note a key's latest rows."""
        if key in self._established:
            self._established.move_to_end(key)
        elif (rows := rows + self._newcomers.pop(key, 0)) < ESTABLISHED_ROWS:
            self._newcomers[key] = rows
        else:
            self._established[key] = None

    def make_room(self, key: str) -> list[Eviction]:
        """Drop the keys that must go before this one is seen."""
        evictions = []
        while key not in self and len(self) >= self._cap:
            crowded = len(self._newcomers) > _NEWCOMERS_SHARE * self._cap
            established = bool(self._established) and not crowded
            group = self._established if established else self._newcomers
            evictions.append(Eviction(group.popitem(last=False)[0], established))
        return evictions

    def to_tree(self) -> Tree:
        """Describe the roster for `state.pack`."""
        return {"newcomers": list(self._newcomers.items()), "established": list(self._established)}

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called."""
        self._newcomers = OrderedDict(tree["newcomers"])
        self._established = OrderedDict.fromkeys(tree["established"])
