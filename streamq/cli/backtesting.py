"""Run a backtest for each key of a source, and print the results."""

import json
from collections.abc import Iterable
from dataclasses import asdict

from ..buffer.backtest import FEWEST_SAMPLES, Backtest, Score, Tally, Trial
from ..buffer.monitor import BufferMonitor
from ..errors import StreamqError, UsageError
from ..estimate import Estimate, Status
from ..pipeline import plugins, reading, wording
from ..pipeline.job import Job
from ..pipeline.protocols import ReadOptions, Record
from ..pipeline.wording import number, printable
from .layout import aligned, moment

_LEGEND = """\
Each stretch is predicted from the samples before it. "auto" is what `streamq buffer` reports.
? marks a prediction that was not ok. "Typical miss" is the usual factor between predicted and
observed. "Too low" counts the ok predictions whose interval lay below the observed one."""


def backtest(
    job: Job,
    url: str,
    options: ReadOptions,
    stretch: float | None,
    probability: float | None,
    as_json: bool,
) -> None:
    """Read the source to its end, or until Ctrl-C."""
    if stretch == 0:
        raise UsageError("--stretch must be above zero")
    blank = BufferMonitor(
        job.drain_rates[0] if job.drain_rates else None,
        job.window,
        job.confidence,
        resting_level=job.resting_level,
        forget_on_change=job.forget_on_change,
    )
    tests: dict[str, tuple[Backtest, Tally]] = {}

    def count(key: str, trials: Iterable[Trial]) -> None:
        for trial in trials:
            tests[key][1].add(trial)
            if as_json:
                _print_json({"key": key, "final": False, **asdict(trial)})

    source = plugins.open_source(url, options)
    try:
        for key, times, levels in reading.levels(job, source):
            if key not in tests:
                tests[key] = Backtest(blank.clone(), stretch, job.limit, probability), Tally()
            count(key, tests[key][0].feed(levels, times))
    except KeyboardInterrupt:
        # Asked only now, since a pipe may turn out to be live.
        if not getattr(source, "live", False):
            raise
    for key, (test, _) in tests.items():
        count(key, test.finish())
    if not any(tally.trials for _, tally in tests.values()):
        raise StreamqError(
            "there is too little data for a backtest: it needs two stretches of at least "
            f"{FEWEST_SAMPLES} samples each" + ("; try another --stretch" if stretch else "")
        )
    for key, (test, tally) in tests.items():
        if as_json:
            scores = {method: _score(score) for method, score in tally.scores.items()}
            totals = {"samples": test.samples, "stretches": tally.trials, "methods": scores}
            _print_json({"key": key, "final": True, **totals})
        else:
            print(*_lines(key, test.samples, tally), "", sep="\n")
    if not as_json:
        print(_LEGEND)


def _print_json(record: Record) -> None:
    print(json.dumps(record, allow_nan=False))


def _score(score: Score) -> Record:
    counts = {"ok": score.ok, "too_low": score.too_low, "too_high": score.too_high}
    return {"typical_factor": score.typical_factor, **counts}


def _lines(key: str, samples: int, tally: Tally) -> list[str]:
    heading, trials = f"{printable(key, 60)}: {samples:,} samples", tally.latest
    if not trials:
        return [f"{heading}, too few for a backtest"]
    heading += f", {tally.trials:,} {'stretch' if tally.trials == 1 else 'stretches'} predicted"
    if tally.trials > len(trials):
        heading += f" (the last {len(trials)} are shown, and all are scored)"
    risk = wording.probability
    facts = {
        "Stretch from": [moment(t.start) for t in trials],
        "Samples before it": [f"{t.fitted:,}" for t in trials],
        "Samples in it": [f"{t.samples:,}" for t in trials],
        "Buffer for a risk of": [risk(t.probability) for t in trials],
        "  observed": [number(t.observed_size) for t in trials],
        "  predicted": [_cell(t.buffer_size, number) for t in trials],
        "  at most": [number(x) if (x := t.buffer_size.high) else "-" for t in trials],
    }
    table = [[label, *cells, "", ""] for label, cells in facts.items()]
    table.append(["Time at or above", *(number(t.level) for t in trials), "", ""])
    observed = (risk(t.observed.value or 0) for t in trials)
    table.append(["  observed", *observed, "Typical miss", "Too low"])
    for method, score in tally.scores.items():
        factor = score.typical_factor
        table.append(
            [
                f"  {method}",
                *(_cell(t.predicted[method], risk) for t in trials),
                "-" if factor is None else "over ×1e6" if factor > 1e6 else f"×{number(factor, 2)}",
                f"{score.too_low} of {score.ok} ok" if score.ok else "none ok",
            ]
        )
    reasons = dict.fromkeys(t.predicted["auto"].reason for t in trials)
    notes = [f"  ? {reason}" for reason in reasons if reason]
    return [heading, *("  " + line for line in aligned(table)), *notes]


def _cell(estimate: Estimate[float], write: wording.Format) -> str:
    text = "-" if estimate.value is None else write(estimate.value)
    return text + " ?" * (estimate.status != Status.OK)
