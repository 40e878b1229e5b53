from dataclasses import dataclass, field

from streamq.adapters.files import open_source

from streamq.pipeline.protocols import ReadOptions

# 2024-03-14 10:00:00 UTC
T0 = 1710410400.0


@dataclass
class Reading:
    """Batches as plain rows: (time, value), then the direction and the node if there are any."""

    series: dict = field(default_factory=dict)
    rejections: list = field(default_factory=list)
    lines: list = field(default_factory=list)
    position: object = None

    def add(self, batches):
        for batch in batches:
            self.rejections += batch.rejections
            self.position = batch.position or self.position
            columns = [batch.times, batch.values, batch.departures, batch.nodes]
            rows = zip(*(c.tolist() for c in columns if c is not None), strict=True)
            for place, row in enumerate(rows):
                key = batch.keys[0 if batch.key_index is None else batch.key_index[place]]
                self.series.setdefault(key, []).append(row)
                self.lines.append(int(batch.lines[place]))
        return self

    @property
    def rows(self):
        (only,) = self.series.values()
        return only

    @property
    def times(self):
        return [row[0] for row in self.rows]

    @property
    def values(self):
        return [row[1] for row in self.rows]

    @property
    def skipped(self):
        return sum(rejection.count for rejection in self.rejections)

    @property
    def faults(self):
        return {rejection.where: rejection.reason for rejection in self.rejections}


def read_path(path, **options):
    return Reading().add(open_source(str(path), ReadOptions(**options)).batches(None))


def lines(template, count=8, header=""):
    """Fill a template's {i} with 0, 1, 2 and so on, a line for each."""
    return header + "".join(template.format(i=i) + "\n" for i in range(count))
