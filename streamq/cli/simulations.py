"""From the flags of ``streamq simulate`` to a model, its exact answers and its rows."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..arguments import Floats, choice, positive
from ..errors import UsageError
from ..pipeline.job import DEFAULT_PROBABILITY, flag
from ..simulate import MG1, GammaInverseGaussian, OnOff, ReflectedBrownian, drifting
from ..simulate.chains import stream_events
from ..simulate.jobs import JobLaw, job_law
from ..simulate.model import Model, root
from ..simulate.network import Node, Poisson, paper_tandem
from ..simulate.poisson import PoissonModel
from .simulate import Settings

_LOAD = 0.7
# The length of a trace unless one is asked for: ample for a risk of 1e-6, or a 99th percentile.
_SAMPLES, _MEAN_TIMES = 200_000, 20_000
# With --speed, rows are written at most this often, in seconds.
_TICK = 0.05
# Each buffer model, with the settings of its own.
_BUFFERS: dict[str, tuple[Callable[..., Model], tuple[str, ...]]] = {
    "mm1": (partial(MG1, load=_LOAD), ("mean_size",)),
    "md1": (partial(MG1, load=_LOAD, jobs="deterministic"), ("mean_size",)),
    "mg1": (partial(MG1, load=_LOAD), ("mean_size", "jobs", "shape")),
    "gamma-ig": (GammaInverseGaussian, ()),
    "brownian": (partial(ReflectedBrownian, load=_LOAD), ("variance",)),
    "on-off": (partial(OnOff, load=_LOAD), ("peak", "burst")),
}


class _Trace(NamedTuple):
    """Rows without end, the time at which to cut them, and what is true of them."""

    frames: Iterator[pl.DataFrame]
    duration: float
    answers: dict[str, float]


def simulate(
    name: str, settings: Settings, duration: float | None, seed: int, speed: float | None
) -> None:
    """Write a model's exact answers to standard error, and then its rows to standard output."""
    given = {key: value for key, value in asdict(settings).items() if value is not None}
    try:
        choice("MODEL", name, [*_BUFFERS, "network", "tandem"])
        for option, value in (("--duration", duration), ("--speed", speed)):
            positive(option, 1 if value is None else value)
        if seed < 0:
            raise ValueError(f"--seed must be zero or more, not {seed}")
        trace = (_buffer if name in _BUFFERS else _chain)(name, given, duration, seed)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if given:
        raise UsageError(f"{flag(next(iter(given)))} does not apply to this {name} simulation")
    width = max(map(len, trace.answers))
    lines = [f"  {label:{width}}  {value:.6g}" for label, value in trace.answers.items()]
    print("Exact answers, with times in seconds:", *lines, sep="\n", file=sys.stderr)
    _write(trace.frames, trace.duration, speed)


def _buffer(name: str, given: dict[str, Any], duration: float | None, seed: int) -> _Trace:
    """Build a buffer, taking the settings that it uses out of `given`."""
    build, own = _BUFFERS[name]
    model = build(**{key: given.pop(key) for key in ("load", "drain_rate", *own) if key in given})
    step = 0.1
    if isinstance(model, MG1 | OnOff):
        step = (model.mean_size / model.drain_rate if isinstance(model, MG1) else model.burst) / 2
    target = given.pop("limit", None), given.pop("probability", DEFAULT_PROBABILITY)
    if isinstance(model, PoissonModel) and given.pop("arrivals", False):
        jobs = (pl.DataFrame({"time": t, "size": x}) for t, x in model.stream_arrivals(seed))
        return _Trace(jobs, duration or _SAMPLES / 2 / model.arrival_rate, _answers(model, *target))
    step = positive("--step", given.pop("step", step))
    duration = duration or _SAMPLES * step
    if (final := given.pop("final_load", None)) is None:
        return _Trace(_timed(model.stream(step, seed), step), duration, _answers(model, *target))
    levels = drifting(model, final, duration, step, seed)
    ends = {"first": model, "last": model._scaled(final / model.load)}
    answers = {
        f"{label}, at {end}": value
        for end, stage in ends.items()
        for label, value in _answers(stage, *target).items()
    }
    return _Trace(_timed(levels, step), duration, answers)


def _answers(model: Model, limit: float | None, probability: float) -> dict[str, float]:
    answers = {"load": model.load, "drain rate": model.drain_rate}
    if isinstance(model, PoissonModel):
        answers["arrival rate"] = model.arrival_rate
    if model.load < 1:
        answers["decay rate of the tail"] = model.decay_rate()
        answers[f"buffer size for a risk of {probability:g}"] = model.level_for(probability)
    if limit is not None:
        answers[f"overflow risk at {limit:g}"] = model.overflow_probability(limit)
        if model.load < 1:
            answers["time to overflow from empty"] = model.time_to_overflow(limit)
        answers["headroom, as a factor"] = model.headroom(limit, probability)
    return answers


def _timed(chunks: Iterator[Floats], step: float) -> Iterator[pl.DataFrame]:
    done, digits = 0, 9 - math.floor(math.log10(step))
    for levels in chunks:
        # The rounding writes 0.3 for 3 × 0.1.
        times = np.round((done + np.arange(len(levels))) * step, digits)
        yield pl.DataFrame({"time": times, "level": levels})
        done += len(levels)


def _chain(name: str, given: dict[str, Any], duration: float | None, seed: int) -> _Trace:
    """Build a chain of nodes, taking the settings that it uses out of `given`."""
    if name == "tandem":
        law, means = job_law("exponential", None), [1 / 0.8, 1 / 3]
        chain = paper_tandem(given.pop("beta", "small"))
    else:
        law = job_law(given.pop("jobs", "exponential"), given.pop("shape", None))
        means = [positive("--mean-time", mean) for mean in given.pop("mean_time", None) or [1.0]]
        onward = given.pop("onward", 0.6) if len(means) > 1 else 0.0
        arrivals = Poisson(given.pop("arrival_rate", 5.0))
        chain = [
            Node(partial(_draw, law, mean), None if i else arrivals, onward * (i + 1 < len(means)))
            for i, mean in enumerate(means)
        ]
    answers = {}
    for number, (node, mean) in enumerate(zip(chain, means, strict=True)):
        answers[f"node {number}: mean"] = mean
        for percent in (50, 90, 99):
            answers[f"node {number}: p{percent}"] = mean * _quantile(law, percent / 100)
        if node.onward:
            answers[f"node {number}: share that moves on"] = node.onward
    event = pl.when(pl.col("event") > 0).then(pl.lit("arrival")).otherwise(pl.lit("departure"))
    frames = (
        pl.DataFrame({"time": t, "event": change, "node": node.astype(int)}).with_columns(
            event=event
        )
        for change, t, node in stream_events(chain, seed)
    )
    return _Trace(frames, duration or _MEAN_TIMES * max(means), answers)


def _draw(law: JobLaw, mean: float, rng: np.random.Generator, count: int) -> Floats:
    return mean * law.draw(rng, count)


def _quantile(law: JobLaw, share: float) -> float:
    """Invert P(B > x), which is the slope of −E max(B − x, 0)."""

    def surplus(x: float) -> float:
        before, after = law.excess(x * np.array([1 - 1e-7, 1 + 1e-7]))
        return float(1 - share - (before - after) / (2e-7 * x))

    return root(surplus, 1.0)


def _write(frames: Iterator[pl.DataFrame], duration: float, speed: float | None) -> None:
    began = time.monotonic()
    for number, frame in enumerate(frames):
        if number == 0:
            print(",".join(frame.columns))
        times = frame["time"].to_numpy()
        done, count = 0, int(times.searchsorted(duration))
        while done < count:
            due = count
            if speed:
                due = min(int(times.searchsorted((time.monotonic() - began) * speed)), count)
            print(frame[done:due].write_csv(include_header=False), end="", flush=True)
            done = due
            if done < count:
                time.sleep(_TICK)
        if count < len(times):
            return
