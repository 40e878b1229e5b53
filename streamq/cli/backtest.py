"""``streamq backtest``: how well the estimates would have foretold a trace."""

from typing import Annotated

from ..pipeline.job import Job
from .options import (
    Arrivals,
    ForgetOnChange,
    Reading,
    RestingLevel,
    SampleStep,
    SourcesArgument,
    amount,
    duration,
    one_source,
    rate,
    share,
    switch,
)

# Each key has three monitors, and a page of output.
_MAX_KEYS = 1000


def command(
    source: SourcesArgument,
    *,
    limit: Annotated[
        float | None,
        amount(
            "The level to predict the risk of. By default, a high one that each stretch reached."
        ),
    ] = None,
    probability: Annotated[
        float | None, share("The risk to size the buffer for. Default: 0.1%, or more if short.")
    ] = None,
    stretch: Annotated[
        float | None, duration("The length of a stretch, such as 1h. By default, they double.")
    ] = None,
    window: Annotated[
        float | None, duration("Predict from this much of the past. By default, from all.")
    ] = None,
    drain_rate: Annotated[float | None, rate("How fast a busy queue drains.")] = None,
    arrivals: Arrivals = False,
    sample_step: SampleStep = None,
    resting_level: RestingLevel = None,
    forget_on_change: ForgetOnChange = False,
    confidence: Annotated[float, share("The level of the intervals.")] = 0.95,
    strict: Annotated[bool, switch("--strict", "Stop at the first bad row.")] = False,
    json: Annotated[bool, switch("--json", "Print the results as JSON Lines.")] = False,
    reading: Reading,
) -> None:
    """Judge the estimates on your own trace.

    Each stretch is predicted from the rows before it, by every method, and the predictions are
    set beside what happened.
    """
    job = Job(
        kind="arrivals" if arrivals else "levels",
        limit=limit,
        probability=probability,
        window=window,
        drain_rates=() if drain_rate is None else (drain_rate,),
        sample_step=sample_step,
        resting_level=resting_level,
        forget_on_change=forget_on_change,
        confidence=confidence,
        strict=strict,
        max_keys=_MAX_KEYS,
    )
    from .backtesting import backtest

    backtest(job, one_source(source), reading.options(job.kind), stretch, probability, json)
