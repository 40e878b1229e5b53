"""A pass over whole files, for when their first dates leave the order of day and month open."""

from typing import Self

import polars as pl

from streamq.arguments import Floats
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from .convert import Converter
from .roles import Setting
from .rows import no_rows
from .stamps import take_apart
from .table import Faults, Table, as_text


class DateSurvey(Converter):
    """Gives no rows, and gathers the dates whose reading depends on the order of day and month."""

    def __init__(self, options: ReadOptions, alone: bool = False) -> None:
        super().__init__(options, alone)
        self.spans: dict[str, tuple[float, float]] = {}

    def fresh(self) -> Self:
        other = super().fresh()
        other.spans = self.spans
        return other

    def convert(
        self,
        table: Table,
        faults: Faults,
        now: float | Floats | None = None,
        keys: pl.Series | None = None,
        whole: bool = False,
    ) -> Batch:
        layout = self._layout_for(table, Setting(whole=whole))
        columns = [self.time_cells(table)] if layout.time else []
        for cells in columns + ([table.column(layout.end)] if layout.end else []):
            for date, (first, last) in take_apart(as_text(cells)).spans().items():
                known = self.spans.get(date, (first, last))
                self.spans[date] = min(first, known[0]), max(last, known[1])
        self.rows += table.frame.height
        return no_rows()
