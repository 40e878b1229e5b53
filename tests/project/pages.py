"""The manual's pages, and their fenced blocks. As a program, this runs one page's blocks."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NOT_RUN = "<!-- not run -->"


class Block(NamedTuple):
    line: int
    language: str
    code: str
    runs: bool


def blocks(page):
    text = page.read_text("utf-8")
    for fence in FENCE.finditer(text):
        before, language = text[: fence.start()], fence[2]
        runs = language in ("python", "sh") and not before.rstrip().endswith(NOT_RUN)
        yield Block(before.count("\n") + 1, language, textwrap.dedent(fence[3]), runs)


def run(page):
    """Python blocks share their names. Each shell block has its own shell, and no step may fail."""
    names = {"__name__": "__main__"}
    for block in filter(lambda block: block.runs, blocks(page)):
        print(f"--- {page.name}:{block.line}", flush=True)
        if block.language == "python":
            exec(compile("\n" * block.line + block.code, page, "exec"), names)
        else:
            subprocess.run(["bash", "-e", "-o", "pipefail", "-c", block.code], check=True)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
