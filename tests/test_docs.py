"""The manual's commands and programs run as they are written, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from helpers import ROOT, program, python

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def commands(page):
    """The words that follow `scripts/run` and any number of ranks."""
    text = "".join(blocks(page, "sh")).replace("\\\n", "")
    return re.findall(r"^scripts/run (?:-n \d+ )?(.*)", text, re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", ["README.md", "docs/command-line.md", "docs/files.md", "docs/kernels.md", "docs/equation.md"]
)
def test_commands(page, cli):
    """A page's commands share a folder, so one may read what another wrote."""
    assert commands(page)
    for line in commands(page):
        outcome = cli(line)
        assert outcome.status == 0 and "warning" not in outcome.err, (line, outcome.err)
        for name in re.findall(r"--(?:output|plot|report|checkpoint) (\S+)", line):
            assert Path(name).stat().st_size, line


def test_the_config_file():
    Path("run.toml").write_text(blocks("docs/command-line.md", "toml")[0])
    outcome = program("--config run.toml --points 31")
    assert outcome.status == 0 and outcome.report["stepper"] == "bdf" and len(outcome.report["probes"]) == 2


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/kernels.md", "docs/equation.md"])
def test_programs(page):
    """A page's blocks are one program."""
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    outcome = python("page.py")
    assert outcome.status == 0 and outcome.out and "Warning" not in outcome.err, outcome.err


def test_links():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken
