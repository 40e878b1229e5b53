"""``streamq simulate``."""

from dataclasses import dataclass
from typing import Annotated

import typer

from .. import units
from .options import amount, choice, duration, parsed, rate, share, switch, word

_MODEL_HELP = (
    "A buffer, for `streamq buffer`: mm1, md1, mg1, gamma-ig, brownian or on-off. "
    "Or a chain of nodes, for `streamq service`: network or tandem."
)
_JOBS_HELP = (
    "mg1, network: the law of sizes or service times. One of exponential (the default), "
    "deterministic, uniform, gamma, two-point, hyperexponential, pareto and lognormal."
)
number = parsed(units.parse_quantity, "NUMBER")


@dataclass(frozen=True)
class Settings:
    """What only some of the models take. None leaves the model's default."""

    load: Annotated[float | None, number("Offered work over the drain rate. Default: 0.7.")] = None
    drain_rate: Annotated[float | None, rate("What the buffer drains. Default: 1.")] = None
    step: Annotated[float | None, duration("The time between samples.")] = None
    final_load: Annotated[float | None, number("Let the load drift evenly to this.")] = None
    limit: Annotated[float | None, amount("Give the exact answers for this level.")] = None
    probability: Annotated[float | None, share("Give the exact answers for this risk.")] = None
    arrivals: Annotated[
        bool | None, switch("--arrivals", "mm1, md1, mg1, gamma-ig: write the jobs, not the level.")
    ] = None
    mean_size: Annotated[float | None, amount("mm1, md1, mg1: a job's mean size. Default: 1.")] = (
        None
    )
    jobs: Annotated[str | None, word("LAW", _JOBS_HELP)] = None
    shape: Annotated[float | None, number("mg1, network: that law's shape, if it has one.")] = None
    variance: Annotated[float | None, number("brownian: the input's variance a second.")] = None
    peak: Annotated[float | None, number("on-off: the load during a burst. Default: 2.")] = None
    burst: Annotated[float | None, duration("on-off: a burst's mean length. Default: 1s.")] = None
    arrival_rate: Annotated[float | None, rate("network: arrivals at node 0. Default: 5.")] = None
    mean_time: Annotated[
        list[float] | None, duration("network: a node's mean time. Repeat it for each node.")
    ] = None
    onward: Annotated[
        float | None, number("network: the share that moves to the next node. Default: 0.6.")
    ] = None
    beta: Annotated[
        str | None, choice("tandem: which of the paper's inputs.", "small", "large")
    ] = None


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=_MODEL_HELP)],
    settings: Settings,
    span: Annotated[float | None, duration("How much time to simulate.", "--duration")] = None,
    seed: Annotated[int, word("N", "The same seed gives the same rows.", "--seed")] = 0,
    speed: Annotated[
        float | None, number("Write the rows as they happen, this many times faster than life.")
    ] = None,
) -> None:
    """Write a simulated queue as CSV, with its exact answers on standard error."""
    from .simulations import simulate

    simulate(model, settings, span, seed, speed)
