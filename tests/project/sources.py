"""The source files, by the names that they are installed under."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = {"streamq": ROOT / "streamq", "streamq.adapters": ROOT / "adapters"}
MODULES = {
    ".".join([package, *path.relative_to(folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for package, folder in FOLDERS.items()
    for path in sorted(folder.rglob("*.py"))
}
