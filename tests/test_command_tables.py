"""What `cv`, `solve`, `path` and `predict` make of real tables' labels, gaps and units."""

import io
import json
import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import l1core
from l1core._tables.numbers import to_amount

RNG, M = np.random.default_rng(0), 120
FRAME = pd.DataFrame(RNG.normal(size=(M, 2)).round(3), columns=["a", "b"])
FRAME["y"] = (2 * FRAME.a - FRAME.b + 0.3 * RNG.normal(size=M)).round(3)


@pytest.fixture(params=["in one piece", "in many"])
def pieces(request, monkeypatch):
    if request.param == "in many":
        for name, value in (("delimited.HEAD", 1), ("delimited.HEAD_LINES", 3), ("text.PIECE", 12)):
            monkeypatch.setattr(f"l1core._tables.{name}", value)


def solved(run, frame, *flags, verb="solve"):
    code, out, err = run(verb, "t.csv", frame.to_csv(index=False), "--lam=1e-6", "--intercept", "--json", *flags)
    assert code == 0, err
    return json.loads(out), err


def predicted(run, model, text, *flags):
    Path("new.csv").write_text(text if isinstance(text, str) else text.to_csv(index=False), encoding="utf-8")
    code, out, err = run("predict", model, None, "new.csv", *flags)
    assert code == 0, err
    return pd.read_csv(io.StringIO(out), dtype=str, skip_blank_lines=False), err


AMOUNTS = {"$1,200": 1200, "-$5.50": -5.5, "$-5": -5, "($3)": -3, "$(3)": -3, "12%": 0.12, "-0.5 %": -0.005}
AMOUNTS |= {"1 200 €": 1200, "USD 7": 7, "R$2": 2, "$5%": np.inf, "$": np.inf, "(3": np.inf, "-(3)": np.inf}
AMOUNTS |= {"１２.５": 12.5}


@pytest.mark.parametrize("cell", AMOUNTS)
def test_amounts(cell):
    assert to_amount(cell, ".")[0] == pytest.approx(AMOUNTS[cell])


@pytest.mark.parametrize("spelling", ["${:,}", "{:,}", "{:,} €"])
def test_a_column_of_amounts_is_numbers(run, spelling):
    rent = 100 * RNG.integers(8, 30, M)
    expected = solved(run, FRAME.assign(rent=rent))[0]
    found = solved(run, FRAME.assign(rent=[spelling.format(value) for value in rent]), "--one-hot")[0]
    assert (found["names"], found["x"]) == (expected["names"], expected["x"])


WARNED = [
    ({"record": RNG.integers(10**5, 10**9, M)}, [], "'record' vary"),
    ({"tiny": 1e-4 * RNG.random(M)}, [], "--standardize"),
    ({"who": [f"c{k}" for k in range(M)]}, ["--one-hot"], "'who' has 120 labels"),
    ({"day": ["2024-01-31", "2024-02-01"] * 60}, ["--one-hot"], "look like dates"),
    ({"pool": ["good", "NA", ""] * 40}, ["--one-hot"], "80 gaps, taken as the label (missing)"),
    ({"town": ["Lyon", "LYON"] * 60}, ["--one-hot"], "distinct labels"),
    ({"deck": [1, 2, *[np.nan] * 4] * 20}, ["--drop-missing"], "for gaps in 'deck' (80 gaps)"),
]


@pytest.mark.parametrize(("columns", "flags", "words"), WARNED, ids=[case[2] for case in WARNED])
def test_a_doubtful_column_gets_a_notice(run, columns, flags, words):
    assert words in solved(run, FRAME.assign(**columns), *flags)[1]
    assert solved(run, FRAME, *flags)[1] == ""


def test_solve_says_that_it_has_no_intercept_where_that_matters(run):
    text = FRAME.assign(y=FRAME.y + 9).to_csv(index=False)
    assert "no intercept" in run("solve", "t.csv", text, "--lam=1")[2]
    assert run("solve", "t.csv", text, "--lam=1", "--no-intercept")[2] == ""
    assert "needs --intercept" in run("cv", "t.csv")[1]


def test_labels_are_found_anywhere_and_in_any_spelling(run, pieces):
    towns = [""] * 100 + ["Orléans", unicodedata.normalize("NFD", "Orléans"), "Lyon", "Lyon"] * 5
    names = solved(run, FRAME.assign(town=towns, zone=["1", "1.0", "2"] * 40), "--one-hot", "zone")[0]["names"]
    assert names[2:] == ["town=Lyon", "town=Orléans", "town=(missing)", "zone=1", "zone=2"]


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_table_of_words_alone(run, delimiter):
    words = pd.DataFrame({"cap": ["flat top", "grade 1"] * 10, "y": ["good", "bad"] * 10})
    out = run(
        "solve", "t.csv", words.to_csv(index=False, sep=delimiter), "--logistic", "--one-hot", "--lam=.1", "--json"
    )
    assert json.loads(out[1])["names"] == ["cap=flat top", "cap=grade 1"]


@pytest.mark.parametrize("verb", ["solve", "fit"])
def test_predict_matches_labels_as_people_mean_them(run, verb):
    zones, effects = ["3", "2", "true", "Elm Street"], np.arange(4.0)
    text = pd.DataFrame({"zone": zones * 10, "y": [*effects] * 10}).to_csv(index=False)
    assert run(verb, "t.csv", text, "--one-hot", "zone", "--lam=1e-6", "--output", "m.json")[0] == 0
    table, err = predicted(run, "m.json", "Zone,other\n3.0,x\n02,x\nTRUE,x\nelm  street,x\n")
    assert err == "" and table.prediction.astype(float).tolist() == pytest.approx(effects, abs=1e-3)


@pytest.mark.parametrize("saved", ["m.json", "m.npz", "m.csv", "m.tsv"])
@pytest.mark.parametrize("labels", [["250.1", "250.10", "401.9"], ["2", "10"], ["-1", "+1"], ["007", "a) b: c"]])
def test_every_format_keeps_the_loss_and_the_classes_as_typed(run, saved, labels):
    k = np.arange(M) % len(labels)
    frame = FRAME.assign(a=FRAME.a + 20 * (k == 1), b=FRAME.b + 20 * (k == 2), y=np.array(labels)[k])
    solved(run, frame, "--loss", "logistic" if len(labels) == 2 else "multinomial", "--lam=0.01", "--output", saved)
    table, err = predicted(run, saved, frame)
    assert err == "" and table.prediction.tolist() == frame.y.tolist()
    assert list(table)[1:] == [f"probability of {label}" for label in labels]


def test_an_older_table_of_coefficients_says_what_it_cannot_know(run):
    Path("m.csv").write_text("feature,coefficient\n(intercept),0\na,1\n")
    assert "does not name its loss" in predicted(run, "m.csv", FRAME)[1]
    assert "does not name its classes" in predicted(run, "m.csv", FRAME, "--loss", "logistic")[1]


@pytest.mark.parametrize("verb", ["solve", "fit"])
def test_predict_gives_one_row_for_each_with_its_key(run, pieces, verb):
    assert run(verb, "t.csv", FRAME.to_csv(index=False), "--lam=1", "--output", "m.json")[0] == 0
    text = "id,a,b\n007,1,0\n-5,1,0\n,,\n=1+1,,0\nx,1,0\n\n,,\ny,1,0\nz,,\n\n"
    table, err = predicted(run, "m.json", text, "--key", "id", "a")
    assert table.id.fillna("").tolist() == ["007", "-5", "", "'=1+1", "x", "", "y", "z"] and list(table)[1] == "a"
    assert table.prediction.notna().tolist() == [True, True, False, verb == "fit", True, False, True, verb == "fit"]
    assert "2 empty rows" in err and "'a' has 2 gaps, the first in row 5" in err and "blank line" in err


def test_a_blank_line_is_a_row_where_there_is_one_column(run, pieces):
    solved(run, FRAME[["a", "y"]], "--output", "m.json")
    table = predicted(run, "m.json", 'a\n1\n2\n\n3\n""\n4\n\n5\n')[0]
    assert table.prediction.notna().tolist() == [True, True, False, True, False, True, False, True]


@pytest.mark.parametrize("saved", ["m.json", "m.npz", "m.csv"])
def test_columns_of_weights_and_exposure(run, saved):
    years, weights = RNG.uniform(0.1, 3, M).round(2), RNG.integers(0, 3, M)
    frame = FRAME.assign(y=RNG.poisson(years * np.exp(FRAME.a / 2)), years=years, w=weights)
    flags = "--loss", "poisson", "--exposure", "years", "--weights", "w", "--tol=1e-12", "--output", saved
    problem = l1core.Poisson(frame[["a", "b"]], frame.y, 1e-6, np.log(years), sample_weight=weights, intercept=True)
    result = l1core.solve(problem, tol=1e-12)
    assert solved(run, frame, *flags)[0]["x"] == pytest.approx(result.x, abs=1e-5)
    assert predicted(run, saved, frame)[0].prediction.astype(float).tolist() == pytest.approx(
        problem.predict(result), rel=1e-4
    )
    assert "no column 'years'" in run("predict", saved, None, str(FRAME.to_csv("bare.csv") or "bare.csv"))[2]


def test_cv_takes_a_score_and_draws_what_it_prints(run, monkeypatch):
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.append(figure.axes[0]))
    out = run("cv", "t.csv", FRAME.to_csv(index=False), "--plot", "p.png")[1]
    assert f"error {min(drawn[0].lines[0].get_ydata()):.6g} ±" in out and "mean squared" in drawn[0].get_ylabel()
    out = run("cv", "t.csv", FRAME.assign(y=FRAME.y > 0).to_csv(index=False), "--logistic", "--score", "auc")[1]
    assert "held-out AUC" in out and "score 1 ±" in out


@pytest.mark.parametrize("verb", ["fit", "path"])
def test_a_closed_pipe_does_not_cost_the_model(tmp_path, verb):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    reader, writer = os.pipe()
    os.close(reader)
    subprocess.run([sys.executable, "-um", "l1core", verb, "t.csv", "--output=m.json"], stdout=writer, cwd=tmp_path)
    os.close(writer)
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 1
