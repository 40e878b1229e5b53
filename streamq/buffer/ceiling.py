"""Whether something stops the level from rising."""

from .context import STILL_SHARE
from .window import Window

# The level is pinned if it stays at its highest for this many times its usual stay at one value.
# A free random walk does so about once in 250 traces. A level that always moves needs fewer.
_PINNED_STAYS, _PINNED_STEPS = 11, 5
# It must also stay there for this share of its time just below, which rare high counts do not.
_LEAST_PILE = 0.4
# Peaks are counted in the top two bands of this share of the range.
_BAND = 0.12
# Were they to thin out at the same pace, this many should have gone higher than any did.
_MISSING_PEAKS = 15
# That takes this many peaks in the top band.
_FEWEST_PEAKS = 30


def has_ceiling(window: Window) -> bool:
    """Tell whether the level sticks at its highest value, or peaks crowd just below it."""
    return _is_pinned(window) or _missing_peaks(window) > _MISSING_PEAKS


def _is_pinned(window: Window) -> bool:
    blocks, sums = window.blocks, window.sums[0]
    pinned = blocks["time_at_high"] @ (blocks["high"] == blocks["high"].max()) / window.step
    if pinned * window.step < _LEAST_PILE * window.levels.weights[0, -2:-1].sum():
        return False
    moves = max(sums["busy_steps"] - sums["still_steps"], 1)
    stay = max((sums["busy_steps"] - pinned) / moves, 1)
    only_there = stay < 1 + STILL_SHARE and sums["still_steps"] >= _PINNED_STEPS
    return bool(pinned >= (_PINNED_STEPS if only_there else _PINNED_STAYS * stay))


def _missing_peaks(window: Window) -> float:
    edges, clusters = window.edges, window.clusters[0]
    if len(edges) < 4:
        return 0.0
    # On a lattice, the first level that was not reached lies a step above the highest.
    step = edges[-1] - edges[-2] if not window.levels.radius[-2:].any() else 0.0
    top = window.highest + step
    band = _BAND * (window.highest - window.lowest)
    upper = min(int(edges.searchsorted(top - band)), len(edges) - 1)
    lower = min(int(edges.searchsorted(2 * edges[upper] - top - 1e-9 * top)), upper - 1)
    if lower < 0 or clusters[upper] < _FEWEST_PEAKS:
        return 0.0
    bands = (top - edges[upper]) / (edges[upper] - edges[lower])
    return float(clusters[upper] * (clusters[upper] / clusters[lower]) ** bands)
