"""Programs written for a release keep working, and what it stored still opens. releases/pin.py wrote the files."""

import dataclasses
import importlib
import json
import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from releases import pin

import l1core
import l1core_conformance
from l1core._cli import main

RELEASES = Path(__file__).parent / "releases"
X, Y = pin.data()
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # under another scikit-learn


@pytest.fixture(scope="module", params=sorted(folder.name for folder in RELEASES.glob("0.*")))
def folder(request):
    return RELEASES / request.param


@pytest.fixture(scope="module")
def interface(folder):
    return json.loads((folder / "interface.json").read_text())


@pytest.fixture(scope="module")
def kept(folder):
    return pickle.loads((folder / "objects.pickle").read_bytes())


def accepts_the_same_calls(old, new):
    """Old parameters keep their place, kind and default, and new ones are optional."""
    positional = [parameter for parameter in old if parameter.split()[1].startswith("POSITIONAL")]
    added = [parameter for parameter in new if parameter not in old]
    optional = all(len(parameter.split()) > 2 or "VAR_" in parameter for parameter in added)
    return new[: len(positional)] == positional and set(old) <= set(new) and optional


def test_a_changed_signature_would_be_noticed():
    old = pin.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts_the_same_calls(old, pin.parameters(lambda a, b=1, d=0, *, e=1, c=2: 0))
    for changed in (lambda b, a=1, *, c=2: 0, lambda a, b=2, *, c=2: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, d: 0):
        assert not accepts_the_same_calls(old, pin.parameters(changed))


def test_every_public_name_keeps_its_signature(interface):
    now, then = pin.public_names(), interface["names"]
    assert sorted(set(then) - set(now)) == []
    # The signature of an enum's constructor belongs to Python.
    checked = [name for name in then if then[name] and name != "l1core:Status"]
    assert [name for name in checked if not accepts_the_same_calls(then[name], now[name])] == []


@pytest.mark.parametrize(("part", "current"), [("options", pin.method_options), ("flags", pin.command_flags)])
def test_every_option_and_flag_is_kept(interface, part, current):
    now = current()
    assert {name: set(then) - set(now[name]) for name, then in interface[part].items()} == {
        name: set() for name in interface[part]
    }


def test_the_example_plugin_still_conforms():
    plugin = SimpleNamespace(
        l1core_solvers=runpy.run_path(str(RELEASES / "0.1.0" / "l1core_fista.py"))["l1core_solvers"]
    )
    cases = [case for case in l1core_conformance.load_cases() if case.family in ("forms", "keywords", "contract")]
    l1core.register(plugin)
    try:
        report = l1core_conformance.run(["fista"], cases)
        path = l1core.path(l1core.QPLambda(X, Y, 1.0), 4, method="fista")
    finally:
        l1core.unregister(plugin)
    assert report.passed, str(report)
    assert [(result.status, result.method) for result in path] == [("optimal", "fista")] * 4


def test_a_plugin_with_kernels_and_many_still_works(monkeypatch):
    monkeypatch.syspath_prepend(RELEASES / "0.2.0")
    plugin, lasso = importlib.import_module("l1core_rowwise"), l1core.QPLambda(X, Y, 1.0, intercept=True)
    l1core.register(plugin)
    try:
        batched = [*l1core.path(lasso, 4, method="rowwise"), *l1core.solve_each(lasso, "rowwise", targets=X[:, :2])]
        choice = l1core.cross_validate(lasso, 4, 3, method="rowwise")
        problems = [lasso, l1core.Logistic(X, Y > 3, 0.05), l1core.Huber(X, Y, 2.0, 0.5)]
        alone = [l1core.solve(problem, "rowwise") for problem in problems]
    finally:
        l1core.unregister(plugin)
    assert {(result.status, result.method) for result in [*batched, *alone]} == {("optimal", "rowwise")}
    assert all(result.stats == {"batched": 1} for result in batched[1:])
    assert choice.loss == pytest.approx(l1core.cross_validate(lasso, 4, 3).loss, rel=1e-4)


SAVED_MODELS = sorted(path for path in RELEASES.glob("*/models/*") if "predicted" not in path.name)


@pytest.mark.parametrize("model", SAVED_MODELS, ids=lambda path: f"{path.parents[1].name}/{path.name}")
def test_a_saved_model_predicts_as_it_did(model, tmp_path):
    rows, loss, now = model.parents[1] / "sales.csv", model.name.partition("-")[0], tmp_path / "now.csv"
    assert main(["predict", str(model), str(rows), "--loss", loss, "--output", str(now)]) == 0
    then = Path(f"{model}.predicted.csv")
    assert now.read_text().splitlines()[0] == then.read_text().splitlines()[0]
    np.testing.assert_allclose(*(np.loadtxt(path, delimiter=",", skiprows=1) for path in (now, then)), atol=1e-12)


def same_content(old, new):
    """Whether all that the old document says still stands, but for figures that vary from run to run."""
    if isinstance(old, dict):
        varying = {"seconds", "iterations", "matvecs", "gap", "stationarity", "message", "method", "command"}
        return set(old) <= set(new) and all(same_content(old[key], new[key]) for key in set(old) - varying)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(same_content, old, new))
    return new == (pytest.approx(old, rel=1e-5, abs=1e-8) if isinstance(old, float) else old)


def read_result(path):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    with np.load(path) as arrays:
        return {name: array.tolist() for name, array in arrays.items()}


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("command", [["solve"], ["path", "--count", "3"]])
def test_a_problem_file_gives_the_same_result_in_the_same_format(folder, tmp_path, command, suffix):
    name = f"{command[0]}.{suffix}"
    assert main([*command, str(folder / "problem.yaml"), "--tol", "1e-10", "--output", str(tmp_path / name)]) == 0
    assert same_content(read_result(folder / name), read_result(tmp_path / name))


def test_a_case_file_means_the_same_problems(folder):
    report = l1core_conformance.run(["spg"], l1core_conformance.load_cases([folder / "cases.yaml"]))
    assert same_content(read_result(folder / "report.json"), json.loads(report.to_json()))


def test_pickled_results_open_whole(kept):
    result, (problem, optimum) = kept["result"], kept["problems"][0]
    assert type(result) is l1core.Result and result.status is l1core.Status.OPTIMAL and "optimal" in repr(result)
    assert type(result.history[0]) is l1core.Record and dataclasses.replace(result).objective == pytest.approx(optimum)
    assert l1core.certify(problem, result.x, intercept=result.intercept, dual=result.dual).optimal
    assert kept["path"].x.shape == (4, 6) and kept["path"].results[-1].objective == pytest.approx(optimum)
    assert kept["curve"](0.0) == pytest.approx(np.linalg.norm(Y))
    assert type(kept["certificate"]) is l1core.Certificate and "optimal=False" in repr(kept["certificate"])
    assert type(kept["error"]) is l1core.InvalidProblemError


def test_pickled_choices_and_solutions_open_whole():
    kept = pickle.loads((RELEASES / "0.2.0" / "objects.pickle").read_bytes())
    choice, solutions, lasso = kept["choice"], kept["solutions"], kept["problems"][0][0]
    now = l1core.cross_validate(lasso, 4, 3)
    assert type(choice) is l1core.CrossValidation and repr(choice) == repr(now)
    assert choice.fold_losses == pytest.approx(now.fold_losses, rel=1e-4)
    assert dataclasses.replace(choice).result.objective == pytest.approx(now.result.objective)
    assert solutions.x.shape == (6, 2) and solutions.intercept[0] == pytest.approx(-solutions.intercept[1])


def test_pickled_problems_solve(kept):
    for problem, optimum in kept["problems"]:
        assert l1core.solve(problem).objective == pytest.approx(optimum, rel=1e-6)


def test_pickled_estimators_predict_and_fit_again(kept):
    from sklearn.base import clone

    for estimator, predictions in kept["estimators"]:
        np.testing.assert_allclose(estimator.predict(X), predictions)
        assert estimator.results_[0].status == "optimal" and type(estimator).__name__ in repr(estimator)
        assert clone(estimator).fit(X, np.abs(predictions)).predict(X).shape == predictions.shape  # times, for Cox
