"""The two generated pages: a head, a table of contents, and a section for each measurement."""

import fcntl
import os
import platform
import re
from dataclasses import dataclass
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path

from benchmarks.common import ROOT, table

_SECTION = re.compile(r"^<!-- measurement: (\w+) -->\n", re.MULTILINE)
_SETUP = re.compile(r"^Measured on .*$", re.MULTILINE)
_LIBRARIES = ("numpy", "numba", "scipy", "polars", "river")


@dataclass(frozen=True)
class Page:
    """`order` holds patterns of module names. What matches none of them comes last."""

    path: Path
    head: str
    order: tuple[str, ...]
    names_setup: bool = False

    def in_order(self, names: list[str]) -> list[str]:
        def place(name: str) -> int:
            return next(n for n, each in enumerate((*self.order, "*")) if fnmatch(name, each))

        return sorted(sorted(names), key=place)

    def save(self, name: str, section: str, names: list[str]) -> None:
        """Replace one section, and keep those of the other `names`, whichever run wrote them."""
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            sections = self._kept() | {name: section}
            draft = self.path.with_suffix(".tmp")
            text = self._text({each: sections[each] for each in names if each in sections})
            draft.write_text(text, "utf-8")
            draft.replace(self.path)
        finally:
            os.close(folder)

    def _kept(self) -> dict[str, str]:
        head, *parts = _SECTION.split(self.path.read_text("utf-8") if self.path.exists() else "")
        sections = dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))
        earlier = _SETUP.search(head)
        if not earlier or earlier[0] == setup():
            return sections
        # The head is about to name another machine, so each older section must name its own.
        return {
            name: text if _SETUP.search(text) else f"{text}\n\n{earlier[0]}"
            for name, text in sections.items()
        }

    def _text(self, sections: dict[str, str]) -> str:
        titles = {name: text.splitlines()[0].removeprefix("## ") for name, text in sections.items()}
        rows = [(f"[{title}](#{anchor(title)})", f"`{name}`") for name, title in titles.items()]
        parts = [self.head, *[setup()] * self.names_setup, table(["Section", "Name"], rows)]
        parts += [f"<!-- measurement: {name} -->\n{text}" for name, text in sections.items()]
        return "\n\n".join(parts) + "\n"


def anchor(heading: str) -> str:
    """Give the fragment by which GitHub links to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")


def setup() -> str:
    """Name the processor and the versions that speed depends on."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = " ".join(model[1].split()) if model else platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return (
        f"Measured on {os.cpu_count()} cores ({processor}) under {platform.system()}, "
        f"with Python {platform.python_version()}, {libraries}."
    )


PAGES = {
    "evidence": Page(
        ROOT / "docs" / "evidence.md",
        """# Evidence

How accurate streamq is, against exact answers, the papers and other tools. `make evidence` writes
this page and its plots from fixed seeds, and `make evidence ONLY="NAME NAME"` renews some sections.
Each comes from `benchmarks/evidence/NAME.py`. Studies of real traces need
[public recordings](development.md#public-recordings) that the repository does not hold.""",
        order=(
            *("buffer*", "coverage*", "tail_peers", "passage_peers", "changes", "admission"),
            *("service_times", "service_networks", "service*", "probe_paper", "tail_paper"),
        ),
    ),
    "speed": Page(
        ROOT / "docs" / "performance.md",
        """# Performance

What streamq costs in time and memory. Ratios to a peer in the same run carry over to other machines
better than times do. `make bench` writes this page and wants an idle machine, and
`make bench ONLY="NAME NAME"` renews some sections. Each comes from `benchmarks/speed/NAME.py`.""",
        order=(
            *("buffer*", "service", "admission", "reading", "command", "transports", "web"),
            *("fleet", "spark*"),
        ),
        names_setup=True,
    ),
}
