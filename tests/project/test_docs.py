"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest

from support.command import jhs180, serving
from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^jhs180 (.*)$", page.read_text(), re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, demo_service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in examples(page):
        words = shlex.split(line.replace("http://127.0.0.1:8180/", demo_service.url))
        if words[0] == "serve":
            with serving(*words[1:]) as service:
                assert service.get("health").ok
        else:
            done = jhs180(*words, stdin="salainen")
            assert done.returncode == 0, (line, done.stdout, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]
