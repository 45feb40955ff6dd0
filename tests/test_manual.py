"""The manual's Python blocks run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import matplotlib as mpl
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.M | re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each Python block, compiled so that a traceback gives the page's own line."""
    text = page.read_text(encoding="utf-8")
    for found in FENCED.finditer(text):
        if found[2] == "python":
            code = re.sub(f"^{found[1]}", "", found[3], flags=re.M)
            yield compile("\n" * text.count("\n", 0, found.start(3)) + code, str(page), "exec")


def calls_in_tables(page):
    """In a table of equivalents, all the code in the last column, which is headed "recapture"."""
    for table in re.findall(
        r"\| recapture \|\n((?:\|.*\n)+)", prose(page) if page.stem == "equivalents" else ""
    ):
        for row in table.splitlines():
            yield from (compile(call, call, "eval") for call in re.findall("`(.+?)`", row.split("|")[-2]))


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub gives the headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore::recapture.RecaptureWarning", "ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", [page for page in MANUAL if any(blocks(page))], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "clone" / "data")
    monkeypatch.chdir(tmp_path / "clone")
    mpl.use("agg")
    namespace = {"__name__": "__main__"}
    try:
        for block in [*blocks(page), *calls_in_tables(page)]:
            exec(block, namespace)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", [*MANUAL, *sorted(ROOT.glob("data/**/*.md"))], ids=name_of)
def test_relative_links_resolve(page):
    text = re.sub(r"(`+).+?\1", "", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)", text):
        if not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = (page.parent / path).resolve() if path else page
            assert target.exists() and target.is_relative_to(ROOT), f"{link} leads to no file"
            assert not anchor or anchor in anchors(target), f"{link} leads to no heading"
