"""``streamq buffer``: load, overflow risk and capacity, from a backlog."""

from typing import Annotated

from .options import (
    Arrivals,
    Estimating,
    ForgetOnChange,
    Reading,
    RestingLevel,
    Running,
    SampleStep,
    SourcesArgument,
    amount,
    duration,
    parsed,
    rate,
    share,
)
from .running import execute


def command(
    source: SourcesArgument,
    *,
    limit: Annotated[
        float | None, amount("The level that is an overflow, such as 50000 or 1.5MiB.")
    ] = None,
    probability: Annotated[
        float | None,
        share("The share of time at or above the limit that you accept, such as 1e-5 or 0.1%."),
    ] = None,
    drain_rate: Annotated[
        list[float] | None,
        rate("How fast a busy queue drains, such as 125kB/s. Repeat it to compare --arrivals."),
    ] = None,
    horizon: Annotated[
        float | None, duration("Also give the chance of an overflow within this time.")
    ] = None,
    arrivals: Arrivals = False,
    sample_step: SampleStep = None,
    resting_level: RestingLevel = None,
    forget_on_change: ForgetOnChange = False,
    alpha: Annotated[
        list[float] | None,
        parsed(float, "NUMBER")("Also give the Lévy exponent φ here. May be repeated."),
    ] = None,
    monitoring: Estimating,
    running: Running,
    reading: Reading,
) -> None:
    """Estimate a queue's load, overflow risk and headroom from its backlog.

    The rows are samples of the backlog: time,level with an optional key. Give --limit for the
    risk of an overflow, and --probability as well for the headroom.
    """
    job = monitoring.job(
        "buffer",
        kind="arrivals" if arrivals else "levels",
        limit=limit,
        probability=probability,
        drain_rates=drain_rate or (),
        horizon=horizon,
        alphas=alpha or (),
        sample_step=sample_step,
        resting_level=resting_level,
        forget_on_change=forget_on_change,
    )
    execute(job, source, reading, running)
