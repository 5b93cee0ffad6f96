"""From a data file to a chosen model, and on to predictions."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from sklearn.linear_model import LassoCV

import l1core

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["a", "b", "c"]).assign(
    street=RNG.choice(["Elm", "Oak", "none"], 60), lift=RNG.random(60) < 0.5
)
SCORES = (FRAME.a + 2 * (FRAME.street == "Oak") - FRAME.lift).to_numpy()
NOISY = SCORES + 0.3 * RNG.normal(size=60)
DUMMIES = np.column_stack([FRAME[["a", "b", "c"]], pd.get_dummies(FRAME.street), FRAME.lift]).astype(float)
GROUPS = [0, 1, 2, 3, 3, 3, 4]
TARGETS = {
    "squares": (NOISY, l1core.QPLambda, {}),
    "huber": (NOISY, l1core.Huber, {"delta": 0.2}),
    "poisson": (RNG.poisson(np.exp(SCORES)), l1core.Poisson, {}),
    "logistic": (np.where(NOISY > 0, "yes", "=no"), l1core.Logistic, {}),
    "multinomial": (np.digitize(NOISY, [-0.5, 1]), l1core.Multinomial, {}),
}


def output(run, *words):
    code, out, err = run(words[0], words[1], None, *words[2:])
    assert code == 0, err
    return out


def predictions(run, *words):
    return list(csv.reader(output(run, "predict", *words).splitlines()))[1:]


def test_cv_picks_the_lam_of_scikit_learn_and_draws_its_curve(run):
    FRAME.drop(columns="street").assign(y=NOISY).to_csv("t.csv", index=False)
    found = json.loads(output(run, "cv", "t.csv", "--json", "--plot", "cv.png"))
    theirs = LassoCV(tol=1e-12).fit(FRAME.drop(columns="street"), NOISY)
    assert found["lam"] == pytest.approx(60 * theirs.alpha_) and found["x"] == pytest.approx(theirs.coef_, abs=1e-6)
    text = output(run, "cv", "t.csv", "--shuffle", "--sparser", "--output", "m.json")
    assert "mean squared error" in text and "within one standard error: a" in text and Path("cv.png").exists()
    saved = json.loads(Path("m.json").read_text())
    assert saved["lam"] == saved["cross_validation"]["one_standard_error"]
    assert "l1core cv" in run("solve", "t.csv")[2]


@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize("saved", ["m.json", "m.npz", "m.csv"])
def test_each_loss_is_fitted_saved_and_applied_by_name(run, loss, saved):
    y, form, own = TARGETS[loss]
    FRAME.assign(y=y).to_csv("t.csv", index=False)
    FRAME.iloc[:5, ::-1].assign(note="unused").to_csv("new.csv", index=False)
    flags = ["--loss", loss, "--one-hot", "--intercept", "--lam", "0.01", "--tol", "1e-11", *["--delta=0.2"] * len(own)]
    output(run, "solve", "t.csv", *flags, "--output", saved)
    result = l1core.solve(form(DUMMIES, y, 0.01, groups=GROUPS, intercept=True, **own), tol=1e-11)
    rows = predictions(run, saved, "new.csv")
    scores = DUMMIES[:5] @ result.x + result.intercept
    if loss in ("logistic", "multinomial"):
        odds = np.exp(np.column_stack([0 * scores, scores]) if loss == "logistic" else scores)
        np.testing.assert_allclose(
            np.array(rows)[:, 1:].astype(float), odds / odds.sum(axis=1, keepdims=True), atol=1e-4
        )
        labels = ["'=no", "yes"] if loss == "logistic" else ["0", "1", "2"]
        assert [row[0] for row in rows] == [labels[k] for k in odds.argmax(axis=1)]
    else:
        np.testing.assert_allclose(
            np.array(rows, float)[:, 0], np.exp(scores) if loss == "poisson" else scores, atol=1e-4
        )


@pytest.mark.parametrize("name", ["solve.json", "solve.npz", "path.json", "path.npz"])
def test_predict_takes_the_results_of_the_first_release(run, name):
    folder = Path(__file__).parent / "releases" / "0.1.0"
    table, saved = pd.read_csv(shutil.copy(folder / "table.csv", ".")), np.load(folder / name.replace("json", "npz"))
    expected = table.drop(columns="price") @ np.atleast_2d(saved["x"])[-1] + np.ravel(saved["intercept"])[-1]
    np.testing.assert_allclose(np.array(predictions(run, str(folder / name), "table.csv"), float)[:, 0], expected)


def test_predict_names_a_missing_column_notices_a_new_label_and_takes_one_column(run):
    FRAME.assign(y=NOISY).to_csv("t.csv", index=False)
    output(run, "solve", "t.csv", "--one-hot", "--lam", "0.01", "--output", "m.json")
    Path("new.csv").write_text("b,c,street,lift\n1,2,Elm,True\n")
    assert "no column 'a'" in run("predict", "m.json", None, "new.csv")[2]
    Path("new.csv").write_text("a,b,c,street,lift\n0,0,0,Ash,false\n")
    assert "'street=Ash'" in run("predict", "m.json", None, "new.csv")[2]
    output(run, "solve", "t.csv", "--drop", "street", "--lam-ratio", "0.95", "--output", "m.json")
    Path("new.csv").write_text("a\n1\n2\n")
    assert np.diff(np.array(predictions(run, "m.json", "new.csv"), float).ravel()) > 0


def test_predict_keeps_the_numbering_of_a_libsvm_file(run):
    Path("t.svm").write_text("1 0:1\n2 1:1\n3 2:1\n")
    Path("new.svm").write_text("0 1:1\n0 2:1 7:1\n")
    for saved in ("m.json", "m.npz"):
        output(run, "solve", "t.svm", "--lam", "0.5", "--output", saved)
        np.testing.assert_allclose(np.array(predictions(run, saved, "new.svm"), float).ravel(), [1.5, 2.5])


def test_every_kind_of_table_drops_the_same_incomplete_rows(run):
    holed = FRAME.assign(y=NOISY, a=FRAME.a.mask(FRAME.index == 3), street=FRAME.street.mask(FRAME.index == 50))
    holed.to_csv("t.csv")
    holed.set_axis(range(0, 600, 10)).iloc[list(range(60))].to_parquet("t.parquet", index=True)
    holed.to_excel("t.xlsx", sheet_name="houses", startrow=2, index=False)
    kept = ~np.isin(np.arange(60), [3, 50])
    expected = l1core.solve(l1core.QPLambda(DUMMIES[kept], NOISY[kept], 0.5, groups=GROUPS), tol=1e-12).x
    for name, row in (("t.csv", 5), ("t.parquet", 4), ("t.xlsx", 7)):
        assert f"row {row}, column 'a': the value is missing" in run("solve", name, None, "--lam=1", "--one-hot")[2]
        _, out, err = run("solve", name, None, "--lam=0.5", "--tol=1e-12", "--one-hot", "--drop-missing", "--json")
        assert "left out 2 of 60 rows" in err and json.loads(out)["x"] == pytest.approx(expected, abs=1e-5)
        assert json.loads(out)["names"][3:] == ["street=Elm", "street=Oak", "street=none", "lift"]
    assert "'houses'" in run("solve", "t.xlsx", None, "--lam=1", "--sheet", "flats")[2]


def test_a_row_of_totals_gets_a_notice(run):
    table = FRAME[["a", "b"]].assign(y=NOISY) + 5
    for rows, is_noticed in ((table, False), (pd.concat([table, table.sum().to_frame().T]), True)):
        assert ("total" in run("solve", "t.csv", rows.round(2).to_csv(index=False), "--lam=1")[2]) == is_noticed


def test_a_decimal_mark_that_shows_only_far_down(run):
    text = "a;y\n" + "1;2\n" * 20_000 + "1.5;3\n"
    assert json.loads(run("solve", "t.csv", text, "--lam=0", "--json")[1])["x"] == pytest.approx([2.0])


def test_matlab_files_in_hdf5(run):
    with h5py.File("t.mat", "w", userblock_size=512) as file, h5py.File("s.mat", "w", userblock_size=512) as other:
        file["A"], file["b"], other["b"], sparse = DUMMIES.T, NOISY[None], NOISY[:, None], sp.csc_array(DUMMIES)
        other["A/data"], other["A/ir"], other["A/jc"] = sparse.data, sparse.indices, sparse.indptr
        other["A"].attrs.update(MATLAB_sparse=60, MATLAB_class=np.bytes_("double"))
        file["elsewhere"] = h5py.ExternalLink("s.mat", "b")
    for name in ("t.mat", "s.mat"):
        found = json.loads(output(run, "solve", name, "--lam=1", "--json"))
        assert found["objective"] == pytest.approx(l1core.solve(l1core.QPLambda(DUMMIES, NOISY, 1)).objective)
    assert "outside the file" in run("solve", "t.mat", None, "--lam=1", "--target", "elsewhere")[2]


SQUARE = RNG.integers(0, 3, (90, 90))


@pytest.mark.parametrize("hold", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    "matrix",
    [
        SQUARE.astype("u4"),
        SQUARE.astype("u8"),
        SQUARE.astype("f4"),
        SQUARE + SQUARE.T,
        SQUARE - SQUARE.T,
        1j * (SQUARE - SQUARE.T),
    ],
)
def test_every_matrix_market_file_of_scipy(run, matrix, hold):
    scipy.io.mmwrite("t.mtx", hold(matrix), comment="größe\n1 2 3")
    found = json.loads(output(run, "solve", "t.mtx", "--target=1", "--lam=5", "--json"))
    assert found["objective"] == pytest.approx(l1core.solve(l1core.QPLambda(matrix[:, 1:], matrix[:, 0], 5)).objective)
