"""Every relative link in the manual leads somewhere, and every page and picture is linked to."""

import re
from urllib.parse import unquote

import pytest

from benchmarks.pages import anchor
from tests.project.pages import FENCE, MANUAL, ROOT

PAGES = [*MANUAL, *sorted(ROOT.glob("examples/*/*.md"))]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for target in re.findall(r"\]\(([^)\s]+)", text):
        if not re.match(r"[a-z]+:", target):
            path, _, fragment = unquote(target).partition("#")
            yield target, (page.parent / path).resolve() if path else page, fragment


def anchors(page):
    return {anchor(heading) for heading in re.findall(r"(?m)^#+ (.*)", prose(page))}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    broken = [
        target
        for target, path, fragment in links(page)
        if not (path.is_relative_to(ROOT) and path.exists())
        or (fragment and path.suffix == ".md" and fragment not in anchors(path))
    ]
    assert broken == []


def test_no_page_or_picture_is_orphaned():
    linked = {path for page in PAGES for _, path, _ in links(page) if path != page}
    files = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/images/*")]
    assert [path.name for path in files if path not in linked] == []
