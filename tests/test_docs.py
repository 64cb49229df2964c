"""Every example in the manual runs, and its links and generated table are true."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rdvopt
from rdvopt.core.descriptions import field_facts
from rdvopt.solvers.registry import as_solver
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
#: These must work for someone who has no checkout.
STANDALONE = [ROOT / "README.md", *sorted((ROOT / "docs/studies").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


def follow(language, code):
    if language == "python":
        Path("example.py").write_text(code)
        runpy.run_path("example.py")
    elif language == "sh":
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["bash", "-ec", code], check=True, env=os.environ | {"PATH": path})
    else:
        Path("example.toml").write_text(code)
        keys = tomllib.loads(code)
        if "kind" in keys:
            assert rdvopt.load("example.toml").kind == keys["kind"]
        elif "solver" in keys:
            assert as_solver("example.toml").label == keys["solver"]


@pytest.mark.parametrize("page", STANDALONE, ids=lambda page: page.stem)
def test_a_study_can_be_followed_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert blocks(page)
    for block in blocks(page):
        follow(*block)


@pytest.mark.parametrize(
    "block",
    [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks(page))
        if page not in STANDALONE
    ],
)
def test_an_example_runs_in_a_checkout(block, tmp_path, monkeypatch):
    for folder in ("models", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    follow(*block)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_generated_pages_are_up_to_date():
    for page, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "run: python docs/generate.py"


def test_every_key_of_every_table_is_described():
    tables = runpy.run_path(ROOT / "docs/generate.py")["tables"]()
    facts = [(table.__name__, fact) for table in tables for fact in field_facts(table)]
    assert len(facts) > 50
    assert [f"{table}.{fact.name}" for table, fact in facts if not fact.description] == []
