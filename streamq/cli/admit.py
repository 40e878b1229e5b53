"""``streamq admit``: the share of offered work to let in."""

from typing import Annotated

from .options import (
    Monitoring,
    Reading,
    RestingLevel,
    Running,
    SourcesArgument,
    amount,
    parsed,
    rate,
    share,
)
from .running import execute


def _fraction(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a share such as 0.5 or 50%") from None


def command(
    source: SourcesArgument,
    *,
    limit: Annotated[float, amount("The level to stay under.")],
    probability: Annotated[
        float, share("The share of time at or above the limit that you accept.")
    ],
    drain_rate: Annotated[float, rate("How fast a busy queue drains, such as 125kB/s.")],
    fallback: Annotated[
        float | None,
        parsed(_fraction, "SHARE")(
            "The share to admit when samples stop. By default, what is safe at the last load seen."
        ),
    ] = None,
    resting_level: RestingLevel = None,
    monitoring: Monitoring,
    running: Running,
    reading: Reading,
) -> None:
    """Choose how much of the offered work to admit, from the backlog.

    A new share comes once in --every: by default, half the time that the limit takes to drain.
    Whatever feeds the queue must apply it. Nothing does so in a recording, so a replay shows the
    records' form and not how well the queue would be held. A replay prints a summary, unless
    --every or --json asks for each decision.
    """
    job = monitoring.job(
        "admit",
        limit=limit,
        probability=probability,
        drain_rates=(drain_rate,),
        fallback=fallback,
        resting_level=resting_level,
    )
    execute(job, source, reading, running, brief=monitoring.every is None)
