"""The examples, and the code in the docs, run as written, and print what the docs show.

On a page, Python blocks share a namespace, console blocks are l1core commands, and a block with a title is saved under
that name. A text block right after a Python or console block is its whole output. There `...` stands for any part of
one line, or alone on a line for any number of lines.
"""

import io
import re
import runpy
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

import l1core
from l1core._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(\S+)\")?\n(.*?)^```(?:\n+```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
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


def shows(shown, printed):
    lines = [line.rstrip() for line in shown.strip("\n").splitlines()]
    patterns = [
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n" for line in lines
    ]
    return re.fullmatch("".join(patterns), "".join(line.rstrip() + "\n" for line in printed.strip("\n").splitlines()))


def output_of(language, code, namespace):
    """For a command, that includes standard error, as on a terminal."""
    with redirect_stdout(io.StringIO()) as printed:
        if language == "python":
            exec(compile(code, "<page>", "exec"), namespace)
        else:
            for line in code.splitlines():
                with redirect_stderr(printed):
                    status = main(shlex.split(line, comments=True)[1:])
                assert status == 0, f"{line}\n{printed.getvalue()}"
    return printed.getvalue()


def run_page(text):
    namespace = {}
    for language, name, code, shown in BLOCK.findall(text):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language in ("python", "console"):
            printed = output_of(language, code, namespace)
            assert not shown or shows(shown, printed), f"the page shows\n{shown}\nbut the code prints\n{printed}"


@pytest.mark.parametrize("shown", ["a 1.5 s\nb\nc", "a ... s\nb\nc", "...\nc", "a 1.5 s\n...\nb\nc"])
def test_dots_stand_for_what_varies(shown):
    run_page(f"```python\nprint('a 1.5 s', 'b', 'c', sep='\\n')\n```\n\n```text\n{shown}\n```\n")


@pytest.mark.parametrize("shown", ["a 1.6 s\nb\nc", "a 1.5 s\nb", "b\nc", "a ...\nc", "a 1.. s\nb\nc", "...\nd"])
def test_output_that_is_shown_wrongly_is_noticed(shown):
    with pytest.raises(AssertionError, match="the page shows"):
        run_page(f"```python\nprint('a 1.5 s', 'b', 'c', sep='\\n')\n```\n\n```text\n{shown}\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    run_page(text)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_covers_every_public_name():
    core, numerics = (
        (ROOT / "docs" / "reference" / f"{page}.md").read_text("utf-8") for page in ("l1core", "numerics")
    )
    assert [name for name in l1core.__all__ if f"::: l1core.{name}\n" not in core] == ["hookimpl"]  # it is in the prose
    assert [name for name in l1core.numerics.__all__ if f"`{name}`" not in numerics] == []


def test_legends_keep_off_the_data():
    A = np.random.default_rng(0).normal(size=(40, 30))
    problem = l1core.QPLambda(A, A[:, :15].sum(axis=1) + np.arange(40) % 3, 0.0)
    folds = l1core.plot.cross_validation(l1core.cross_validate(problem, 20))
    for ax in folds, l1core.plot.path(l1core.path(problem, 20), names=[f"column {j}" for j in range(30)]):
        ax.figure.canvas.draw()
        box = ax.get_legend().get_window_extent()
        drawn = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
        drawn += [ax.transData.transform_path(bar) for bars in ax.collections for bar in bars.get_paths()]
        assert ax.figure.bbox.contains(*box.max) and not any(path.intersects_bbox(box, filled=False) for path in drawn)
        matplotlib.pyplot.close(ax.figure)
