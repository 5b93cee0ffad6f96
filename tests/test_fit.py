"""`l1core.fit`: its defaults, its options, and what it saves."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure

import l1core
from l1core._tables.encoding import LabelColumn, NumberColumn, encode

RNG, M = np.random.default_rng(0), 300
FRAME = pd.DataFrame(
    {"size": RNG.normal(9e5, 1e5, M), "rate": RNG.normal(0, 1e-3, M), "noise": RNG.normal(size=M)}
).assign(street=RNG.choice(["Ash", "Elm", "Oak"], M), lift=RNG.random(M) < 0.3)
SCORES = (1e-5 * (FRAME["size"] - 9e5) - 500 * FRAME.rate + (FRAME.street == "Oak")).to_numpy()
PRICED = FRAME.assign(y=SCORES + 0.3 * RNG.normal(size=M))
DUMMIES = np.column_stack([FRAME.iloc[:, :3], pd.get_dummies(FRAME.street), FRAME.lift]).astype(float)
W = RNG.integers(1, 5, M).astype(float)


@pytest.fixture(scope="module")
def fitted():
    return l1core.fit(PRICED)


def test_coefficients_are_in_the_tables_units_and_ordered_by_effect(fitted):
    assert list(fitted.coefficients)[:1] == ["size"] and set(list(fitted.coefficients)[1:3]) == {"rate", "street=Oak"}
    expected = {"size": 1e-5, "rate": -500, "street=Oak": 1}
    assert {name: fitted.coefficients[name] for name in expected} == pytest.approx(expected, rel=0.12)
    x = [fitted.coefficients.get(name, 0.0) for name in fitted.features]
    np.testing.assert_allclose(fitted.predict(FRAME), DUMMIES @ x + fitted.intercept)
    error, without = fitted.scores["mean squared error"]
    assert error == pytest.approx(0.09, rel=0.2) and without == pytest.approx(PRICED.y.var(), rel=0.02)
    assert (fitted.status, fitted.loss, fitted.classes) == ("optimal", "squares", None)


@pytest.mark.parametrize("kind", ["polars", "arrow", "dict", "csv", "parquet", "feather", "xlsx"])
def test_every_container_gives_the_same_fit(fitted, kind, tmp_path):
    arrow, table = pa.Table.from_pandas(PRICED), tmp_path / f"t.{kind}"
    if kind in ("polars", "arrow", "dict"):
        table = {"polars": pl.from_arrow(arrow), "arrow": arrow, "dict": PRICED.to_dict("list")}[kind]
    else:
        getattr(PRICED, f"to_{kind}".replace("xlsx", "excel"))(table)
    other = l1core.fit(table, "y")
    assert other.coefficients == pytest.approx(fitted.coefficients, rel=1e-6)
    np.testing.assert_allclose(other.predict(table), fitted.predict(FRAME), atol=1e-6)


COUNTS, TIMES = RNG.poisson(W * np.exp(SCORES / 2)), RNG.exponential(np.exp(-SCORES))
EVENTS, WINS = RNG.random(M) < 0.7, RNG.binomial(W.astype(int), 1 / (1 + np.exp(-SCORES)))
MODELS = {
    "weights": (PRICED.y, W, {"weights": "w"}, l1core.QPLambda, {"sample_weight": W}),
    "logistic": (PRICED.y > 0, None, {}, l1core.Logistic, {}),
    "offset": (PRICED.y > 0, W, {"offset": "w"}, l1core.Logistic, {"offset": W}),
    "trials": (WINS, W, {"trials": "w"}, l1core.Logistic, {"trials": W}),
    "multinomial": (np.array([*"abc"])[np.digitize(PRICED.y, [0, 1])], None, {}, l1core.Multinomial, {}),
    "exposure": (COUNTS, W, {"exposure": "w"}, l1core.Poisson, {"offset": np.log(W)}),
    "tweedie": (COUNTS * TIMES, None, {"loss": "tweedie"}, l1core.Tweedie, {"power": 1.5}),
    "huber": (PRICED.y, None, {"delta": 0.2}, l1core.Huber, {"delta": 0.2}),
    "quantile": (PRICED.y, None, {"quantile": 0.8}, l1core.Quantile, {"quantile": 0.8}),
    "cox": (TIMES, EVENTS, {"events": "w"}, l1core.Cox, {"events": EVENTS, "intercept": False}),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_model_is_the_optimum_of_the_librarys_problem(name, tmp_path):
    y, w, options, form, keywords = MODELS[name]
    table = FRAME.assign(y=y) if w is None else FRAME.assign(y=y, w=w)
    fitted = l1core.fit(table, **options)
    spreads = np.sqrt(np.diag(np.cov(DUMMIES.T, aweights=keywords.get("sample_weight"), ddof=0)))
    spreads[3:6] = 1
    problem = form(DUMMIES, y, lam=fitted.lam, weights=spreads, **{"intercept": True} | keywords)
    x = np.array([fitted.coefficients.get(each, 0 * fitted.intercept) for each in fitted.features])
    intercept = fitted.intercept * problem.intercept
    assert problem.objective(x, intercept) == pytest.approx(l1core.solve(problem, tol=1e-9).objective, rel=2e-6)
    (score, without), *_ = fitted.scores.values()
    assert score < without and "size" in fitted.coefficients
    if name == "cox":
        np.testing.assert_allclose(np.log(fitted.predict(table)), DUMMIES @ x - (DUMMIES @ x).mean(), atol=1e-9)
    elif fitted.classes is None:
        np.testing.assert_allclose(fitted.predict(table), problem.predict(x, intercept=intercept))
    else:
        chances = fitted.predict_proba(table)[:, slice(None) if name == "multinomial" else 1]
        np.testing.assert_allclose(chances, problem.predict(x, intercept=intercept))
        np.testing.assert_array_equal(fitted.predict(table), problem.predict(x, kind="class", intercept=intercept))
    fitted.save(tmp_path / "m.json")
    for again in (l1core.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(fitted))):
        assert str(again) == str(fitted) and (again.predict(table) == fitted.predict(table)).all()


def test_the_elastic_net_does_not_depend_on_the_targets_units():
    twins = PRICED.assign(twin=PRICED["size"])
    one, other = (l1core.fit(twins.assign(y=twins.y * unit), l1_ratio=0.5, tol=1e-10) for unit in (1, 1000))
    assert one.coefficients["size"] == pytest.approx(one.coefficients["twin"], rel=1e-3)
    assert other.coefficients["twin"] == pytest.approx(1000 * one.coefficients["twin"], rel=1e-3)


def test_the_choices_of_lam(fitted):
    sparser, given = l1core.fit(PRICED, sparser=True), l1core.fit(PRICED, lam=7.0)
    assert sparser.lam > fitted.lam and "within one standard error" in str(sparser) and given.lam == 7.0
    assert "mean absolute error" in l1core.fit(PRICED, score="mae").scores
    assert l1core.fit(PRICED, seed=1).scores != fitted.scores == l1core.fit(PRICED).scores
    by_auc = l1core.fit(FRAME.assign(y=PRICED.y > 0), score="auc").scores
    assert list(by_auc) == ["AUC", "share misclassified"] and by_auc["AUC"][0] > 0.95 and by_auc["AUC"][1] == 0.5


@pytest.mark.parametrize("choice", [{}, {"sparser": True}, {"lam": 80.0}])
def test_a_relaxed_fit_undoes_the_shrinkage(choice):
    wide = PRICED.join(pd.DataFrame(np.random.default_rng(1).normal(size=(M, 80))).add_prefix("n"))
    plain, relaxed = l1core.fit(wide, **choice), l1core.fit(wide, relax=True, **choice)
    assert abs(relaxed.coefficients["rate"]) > abs(plain.coefficients["rate"]) and "relaxed" in str(relaxed)
    assert relaxed.scores["R²"][0] > plain.scores["R²"][0]


def test_the_grid_goes_on_while_the_loss_falls_and_sorted_rows_are_shuffled():
    precise = FRAME.assign(y=SCORES + 1e-3 * FRAME.noise + 1e-5 * RNG.normal(size=M)).sort_values("y")
    found = l1core.fit(precise, tol=1e-9)
    assert found.coefficients["noise"] == pytest.approx(1e-3, rel=0.1) and "all but exact" in str(found)


def test_a_target_of_noise_is_called_so():
    assert "hardly better" in str(l1core.fit(FRAME.assign(y=np.random.default_rng(5).normal(size=M))))


USELESS = {
    "customer": ([f"{k:04}-QX" for k in RNG.permutation(M)], "identifiers"),
    "storeId": (RNG.integers(0, 100, M), "identifiers"),
    "record": (RNG.integers(10**5, 10**9, M), "identifiers"),
    "n": (np.arange(1, M + 1), "identifiers"),
    "remark": ([f"seen {k} times" if k % 3 else None for k in range(M)], "identifiers"),
    "sold": (pd.date_range("2020-01-01", periods=5).repeat(M // 5), "dates"),
    "due": (["31.01.2024", "1.2.24", "3 Feb 2024", "Mar 4, 2024", "2024-05"] * (M // 5), "dates"),
    "late": ([None] * (M - 20) + ["1/2/2024", "1/3/2024"] * 10, "dates"),
    "same": (["x"] * M, "empty or constant"),
    "void": ([np.nan] * M, "empty or constant"),
}


@pytest.mark.parametrize("name", USELESS)
def test_useless_columns_are_left_out_and_named(fitted, name):
    values, why = USELESS[name]
    found = l1core.fit(PRICED.assign(**{name: values}))
    assert found.coefficients == fitted.coefficients
    assert any(note.startswith(f"left out, as {why}") and note.endswith(name) for note in found.notes)
    if why != "empty or constant":
        assert len(l1core.fit(PRICED.assign(**{name: values}), keep=name).features) > len(fitted.features)


def test_useful_columns_are_not_mistaken_for_them():
    table = PRICED.assign(
        year=np.arange(1700, 1700 + M), income=RNG.permutation(10**6)[:M], paid=RNG.random(M), zone=W.astype(int)
    ).assign(
        region_id=W.astype(int), code=["01", "02", "10"] * (M // 3), kind=pd.Categorical(W), ph=["7.5"] * 299 + ["8"]
    )
    features = l1core.fit(table, one_hot="zone").features
    assert {"year", "income", "paid", "zone=2", "region_id=2", "code=01", "kind=2", "ph"} <= set(features)


def test_gaps_are_filled_and_marked_in_fitting_and_predicting_alike():
    is_gap = np.arange(M) % 4 == 0
    table = PRICED.assign(noise=PRICED.noise.mask(is_gap), street=PRICED.street.mask(PRICED.street == "Oak"))
    table = table.assign(y=(table.y + 3 * is_gap).mask(np.arange(M) < 7))
    found = l1core.fit(table)
    assert found.coefficients["noise=(missing)"] == pytest.approx(3, rel=0.05)
    assert found.coefficients["street=(missing)"] == pytest.approx(1, rel=0.15)
    assert "left out 7 rows with no y" in found.notes and (found.predict(table) - table.y).std() < 0.35
    with pytest.warns(UserWarning, match="column 'size' has 1 gap, the first in row 2"):
        guesses = found.predict(table[:3].assign(size=[9e5, np.nan, table["size"][7:].median()]).iloc[[0, 1, 2]])
    assert guesses[1] == pytest.approx(found.predict(table[1:2].assign(size=table["size"][7:].median()))[0])
    assert "'noise' (75 gaps)" in " ".join(l1core.fit(table.assign(id=USELESS["remark"][0]), drop_missing=True).notes)


def test_an_identifier_that_was_saved_with_a_point_is_still_one(tmp_path):
    PRICED.assign(customer_id=np.arange(len(PRICED), dtype=float)).to_csv(tmp_path / "t.csv", index=False)
    assert "left out, as identifiers or free text: customer_id" in l1core.fit(tmp_path / "t.csv").notes


def test_amounts_and_stray_words(fitted):
    spelt = PRICED.assign(size=[f"${v:,.6f}" for v in PRICED["size"]], rate=[f"{100 * v:.12f}%" for v in PRICED.rate])
    assert l1core.fit(spelt).coefficients == pytest.approx(fitted.coefficients, rel=1e-6)
    worded = PRICED.assign(noise=PRICED.noise.astype(object).mask(PRICED.index < 3, "n.d."))
    assert "words among numbers, taken as gaps: noise (3, such as 'n.d.')" in l1core.fit(worded).notes
    with pytest.warns(UserWarning, match="'rate' lies far from"):
        fitted.predict(FRAME.assign(rate=100 * FRAME.rate))
    with pytest.raises(l1core.InvalidProblemError, match="row 1, column 'size': '9 m' is not a finite number"):
        fitted.predict(FRAME.assign(size="9 m"))


def test_spellings_merge_but_codes_do_not():
    table = PRICED.assign(town=["Lyon", "LYON", "Nice", "Pau"] * (M // 4), gene=["AA", "Aa", "aa"] * (M // 3))
    features = l1core.fit(table).features
    assert [name for name in features if name.startswith(("town", "gene"))] == [
        *("town=Lyon", "town=Nice", "town=Pau", "gene=AA", "gene=Aa", "gene=aa")
    ]


@pytest.mark.parametrize("labels", [[2, 10], [False, True], [0.5, 1.5], ["01", "1"], ["a", "b"]])
def test_classes_come_back_as_they_were_given(labels):
    y = np.array(labels)[(SCORES > 0).astype(int)]
    found = l1core.fit(FRAME.assign(y=y))
    assert found.classes.tolist() == labels and found.classes.dtype.kind == y.dtype.kind
    assert (found.predict(FRAME) == y).mean() > 0.95


def test_a_lone_class_and_a_row_of_totals_are_left_out():
    y = np.where(SCORES > 0, "up", "down")
    found = l1core.fit(FRAME.assign(y=["odd", *y[1:]]))
    assert found.loss == "logistic" and "no other row has: 'odd'" in found.notes[0]
    table = PRICED[["size", "noise", "y"]] + 5
    totalled = l1core.fit(pd.concat([table, table.sum().to_frame().T]))
    assert totalled.coefficients == l1core.fit(table).coefficients and "total" in totalled.notes[0]
    table = table.assign(y=(SCORES > 0).astype(int))
    assert l1core.fit(pd.concat([table, table.sum().to_frame().T])).loss == "logistic"


def test_one_hot_columns_stay_sparse_and_rare_labels_get_no_coefficient():
    codes = np.arange(M) % 40
    columns = [NumberColumn("a", 0.5, True), LabelColumn("b", tuple(map(str, range(39))))]
    A = encode("t", columns, [np.r_[np.nan, np.ones(M - 1)], np.where(codes < 39, codes, -1)]).A
    assert sp.issparse(A)
    expected = np.column_stack([np.r_[0.5, np.ones(M - 1)], np.arange(M) == 0, np.eye(40)[codes, :39]])
    np.testing.assert_array_equal(A.toarray(), expected)
    found = l1core.fit(PRICED.assign(job=[f"j{k}" for k in np.r_[np.arange(60), np.arange(M - 60) % 3]]))
    assert [name for name in found.features if "job" in name] == ["job=j0", "job=j1", "job=j2"]


REFUSED = [
    (np.ones((3, 3)), {}, "it is a ndarray"),
    (PRICED, {"target": "siez"}, "did you mean 'size'"),
    (PRICED, {"target": PRICED.y}, "name of a column"),
    (PRICED, {"weights": "noise"}, "column 'noise': .* is negative, which weights= must not be"),
    (PRICED, {"loss": "poisson"}, "column 'y': .* is negative"),
    (PRICED, {"loss": "cox"}, "events="),
    (PRICED, {"events": "street"}, "must be 1 or yes for an event"),
    (PRICED, {"loss": "squares", "exposure": "size"}, "goes with the loss poisson or tweedie"),
    (PRICED, {"loss": "lasso"}, "one of squares"),
    (PRICED, {"target": "street", "loss": "logistic"}, "needs two classes"),
    (PRICED, {"l1_ratio": 0}, "above 0"),
    (PRICED, {"folds": 1}, "from 2 to the 300 rows"),
    (PRICED, {"encoding": "cp1250"}, "does not apply to a data frame"),
    (PRICED.assign(y=1.0), {}, "fewer than two distinct values"),
    (PRICED.assign(y=np.nan), {}, "fewer than two distinct values"),
    (PRICED.assign(y=USELESS["customer"][0]), {}, "300 labels"),
    (PRICED.assign(y=PRICED.y.astype(object).mask(PRICED.index == 4, "?!")), {}, "row 5, column 'y'"),
    (PRICED[["y"]].assign(a=USELESS["customer"][0]), {}, "no column to fit with"),
    (PRICED.assign(a=["$5", "€6"] * (M // 2)), {}, "another unit"),
    (PRICED.assign(a=["5%", "6"] * (M // 2)), {}, "another unit"),
    ({"a": PRICED.noise, "y": PRICED.y[::-1]}, {}, "different indexes"),
    (PRICED.assign(y=["refused", *W[1:]]), {}, "'refused' is not a finite number"),
    (PRICED.assign(y=W, n=3), {"trials": "n"}, "column 'y': 4 successes are more than the 3 trials"),
    (PRICED[:0], {}, "no rows"),
]


@pytest.mark.parametrize(("table", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_bad_input_is_refused_with_its_cause(table, options, message):
    with pytest.raises(l1core.InvalidProblemError, match=message):
        l1core.fit(table, **options)


def places(value, path=()):
    yield path
    for key in value if isinstance(value, dict) else range(min(len(value), 2)) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


def test_a_damaged_model_is_refused_or_works(tmp_path):
    whole, file = json.loads(l1core.fit(FRAME.assign(y=SCORES > 0)).to_json()), tmp_path / "m.json"
    outcomes = []
    for *parents, last in list(places(whole))[1:]:
        for scrap in (None, "x", -1, 10**400, float("nan"), [], {}, [[1]]):
            owner = document = copy.deepcopy(whole)
            for key in parents:
                owner = owner[key]
            owner[last] = scrap
            file.write_text(json.dumps(document))
            try:
                found = l1core.load(file)
                outcomes.append(bool(str(found)))
            except l1core.InvalidProblemError:
                outcomes.append(False)
    assert 0 < sum(outcomes) < len(outcomes) / 4


def test_a_model_file_is_limited_and_versioned(fitted, tmp_path, monkeypatch):
    file = tmp_path / "m.json"
    for content, message in (
        (pickle.dumps(fitted), "not a readable model"),
        (b"[" * 100_000, "not a readable model"),
        (b'{"version": 1}', "not saved by fit"),
        (fitted.to_json().replace('"version": 1', '"version": 2').encode(), "reads version 1, but found 2"),
    ):
        file.write_bytes(content)
        with pytest.raises(l1core.InvalidProblemError, match=message):
            l1core.load(file)
    fitted.save(file)
    monkeypatch.setattr("l1core._tables.storage.LARGEST", 100)
    with pytest.raises(l1core.InvalidProblemError, match="over 100 bytes"):
        l1core.load(file)


def test_the_plot_is_in_the_printed_units_and_names_stay_text(tmp_path):
    found, figure = l1core.fit(PRICED.rename(columns={"size": "_$\\x^$\x1b[2J"})), Figure()
    held_out, path = found.plot(figure.subplots(1, 2))
    figure.savefig(tmp_path / "p.png")
    assert min(held_out.lines[0].get_ydata()) == found.scores["mean squared error"][0]
    leading = next(line for line in path.lines if line.get_linewidth() > 1)
    effect = next(iter(found.coefficients.values())) * PRICED["size"].std(ddof=0)
    assert leading.get_ydata()[list(leading.get_xdata()).index(found.lam)] == pytest.approx(effect)
    assert f"{effect:.3g}" in str(found) and "\x1b" not in str(found) and len(path.get_legend().texts) > 2


def test_the_command_is_the_same_fit(run, fitted):
    PRICED.to_csv("t.csv", index=False)
    code, out, err = run("fit", "t.csv", None, "--output", "m.json", "--plot", "p.png")
    assert (code, err) == (0, "") and Path("p.png").exists()
    assert out == f"{l1core.load('m.json')}\n" and l1core.load("m.json").lam == pytest.approx(fitted.lam)
    guesses = np.array(run("predict", "m.json", None, "t.csv")[1].split()[1:], float)
    np.testing.assert_allclose(guesses, fitted.predict(FRAME), atol=1e-6)
    assert "--l1-ratio must be" in run("fit", "t.csv", None, "--l1-ratio", "2")[2]
    assert run("fit", "t.csv", None, "--method", "spg", "--max-iter", "1")[0] == 1


@pytest.mark.parametrize("table", [{"a": [*"ab"] * 50, "y": [*"uv"] * 50}, {"a": W[:9], "y": 2 * W[:9]}])
def test_a_score_that_improves_to_the_end_of_the_grid(table):
    found = l1core.fit(table)
    guesses = found.predict(table) if found.classes is not None else found.predict(table).round(3)
    assert "all but exact" in str(found) and guesses.tolist() == list(table["y"])


def test_predict_reads_numbers_as_the_fit_did_or_asks(tmp_path):
    rows = [(f"{k}.200", f"{3 * k},{k % 7}1") for k in range(1, 41)]
    (tmp_path / "t.tsv").write_text("a\ty\n" + "".join(f"{a}\t{y}\n" for a, y in rows))
    (tmp_path / "new.tsv").write_text("a\n2.200\n")
    found = l1core.fit(tmp_path / "t.tsv")
    assert found.predict(tmp_path / "t.tsv")[1] == pytest.approx(6.3, abs=0.2)
    with pytest.raises(l1core.InvalidProblemError, match=r"'2\.200' is ambiguous"):
        found.predict(tmp_path / "new.tsv")
    with pytest.warns(UserWarning, match="check its units"):
        found.predict(tmp_path / "new.tsv", decimal=".")
    with pytest.warns(UserWarning, match="is in '¥', but was fitted in '[$]'"):
        l1core.fit({"a": [f"${value}" for value in W], "y": W + FRAME.noise}).predict({"a": ["¥2"]})


TYPED = {
    "interval": pd.cut(W, 3),
    "time": pd.to_datetime(W, unit="h").time,
    "period": pd.PeriodIndex([f"2020-{k:.0f}" for k in W], freq="M"),
    "store_id": np.where(np.arange(M) < 250, np.nan, 12345678900 + W),
    "fuel": [f"Octane {80 + k:.0f}" for k in W],
    "zip_median_income": 1000 * W,
}


@pytest.mark.parametrize("name", TYPED)
def test_a_frame_and_its_files_give_the_same_model(name, tmp_path):
    table = PRICED.assign(**{name: TYPED[name]}, y=PRICED.y + W)
    table.to_csv(tmp_path / "t.csv", index=False)
    found = l1core.fit(table)
    np.testing.assert_allclose(found.predict(tmp_path / "t.csv"), l1core.fit(tmp_path / "t.csv").predict(table), 1e-6)
    own = [feature for feature in found.features if feature.startswith(name)]
    assert len(own) == {"interval": 3, "period": 0, "store_id": 5, "zip_median_income": 1}.get(name, 4)


def test_a_duration_is_in_seconds_whatever_its_unit():
    waits = pd.Series(pd.to_timedelta(W, unit="h"))
    found = l1core.fit({"wait": waits.dt.as_unit("ns"), "y": W + 0.01 * FRAME.noise})
    assert found.coefficients["wait"] == pytest.approx(1 / 3600, rel=0.01)
    np.testing.assert_allclose(found.predict({"wait": waits.dt.as_unit("s")}), W, atol=0.05)


def test_a_rare_code_does_not_take_the_coefficient_of_its_twin():
    genes = ["AA"] * 30 + ["aa"] * 3 + [f"g{k % 53}" for k in range(M - 33)]
    found = l1core.fit({"gene": genes, "y": 10.0 * (np.array(genes) == "AA") + FRAME.noise})
    assert found.predict({"gene": ["AA", "aa"]}) == pytest.approx([10, 0], abs=1)
