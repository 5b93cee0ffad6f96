"""The examples, and the code in the docs, run as written."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

import l1core
from l1core._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(\S+)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)
matplotlib.use("agg")


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(example, capsys):
    runpy.run_path(str(example))  # each asserts its own outcome
    assert capsys.readouterr().out


@pytest.mark.parametrize("script", sorted((ROOT / "docs" / "gallery").glob("*.py")), ids=lambda path: path.stem)
def test_a_script_of_the_gallery_draws_its_picture(script, tmp_path, monkeypatch):
    expression = np.random.default_rng(0).normal(size=(60, 200))
    dump_svmlight_file(expression, np.sign(expression[:, :2].sum(axis=1)), str(tmp_path / "genes"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "genes"])
    runpy.run_path(str(script))  # each asserts its own outcome
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    assert f"(gallery/{script.stem}.png)" in (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Python blocks share a namespace, a block with a title is saved, and console blocks are l1core commands."""
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, name, code in BLOCK.findall(text):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "console":
            for line in code.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in [*l1core.__all__, *l1core.numerics.__all__] if f"`{name}" not in reference] == []
