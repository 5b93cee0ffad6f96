"""The suite can fail."""

import itertools
import json
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import registered

import l1core
from l1core._cli import main
from l1core._proof import prove
from l1core_conformance import CaseFileError, conformance_tests, load_cases, oracle, run, runner

NAMES = ["forms/plain[QPLambda,20x40,0.1]", "keywords/one[QPLambda,weights]", "complex/plain[QPLambda,dense]"]
CASES = [case for case in load_cases() if case.name in NAMES]
FEATURES = {"complex", "weights"}


def proximal_gradient(fault):
    def iterate(problem, x, options):
        A, b = problem.A.to_matrix(), problem.b
        adjoint, step = A.T if fault == "conjugate" else A.conj().T, 1 / np.linalg.norm(A, 2) ** 2
        threshold = (
            step * problem.lam * (2 if fault == "factor" else 1) * (1 if fault == "weights" else problem.weights)
        )
        if fault == "declines":
            raise l1core.UnsupportedProblemError("not today")
        if fault == "input":
            b *= 2
        for k in range(10) if fault == "early" else itertools.count():
            z = x - step * adjoint @ (A @ x - b)
            x = z * np.maximum(1 - threshold / np.maximum(np.abs(z), 1e-300), 0)
            yield l1core.Iterate(x * np.nan if fault == "NaN" and k == 10 else x)

    return iterate


@pytest.mark.parametrize(
    ("fault", "families"),
    [
        (None, set()),
        ("conjugate", {"complex"}),
        ("weights", {"keywords"}),
        *((fault, {"forms", "keywords", "complex"}) for fault in ("factor", "early", "input", "NaN", "declines")),
    ],
)
def test_each_fault_fails_just_the_cases_that_it_touches(fault, families):
    with registered(proximal_gradient(fault), features=FEATURES):
        report = run(["mine"], CASES)
    assert {outcome.case.family for outcome in report.outcomes if outcome.verdict == "fail"} == families
    assert report.passed == (fault is None)


def test_a_wrong_batch_fails_although_the_core_mends_it():
    def halved(series, options):
        for level in series.levels:
            yield l1core.Batch(0.5 * l1core.solve(series.problem.with_level(level), "homotopy").x[None])

    cases = [case for case in load_cases() if case.name == "series/path[QPLambda,40x12,plain]"]
    with registered(proximal_gradient(None), many=halved):
        assert "a point of a batch" in run(["mine"], cases).outcomes[0].reason


def test_a_wrong_certificate_would_be_caught_too(monkeypatch):
    def gullible(problem, x, *arguments, **keywords):
        return prove(problem, x, *arguments, **keywords)._replace(optimal=bool(x.any()))

    monkeypatch.setattr(
        "l1core._engine.search.evaluator.Evaluator.gap", lambda self, point, bound: float(not point.x.any())
    )
    monkeypatch.setattr("l1core._engine.certifier.prove", gullible)
    assert [outcome.reason for outcome in run(["spg"], CASES).outcomes] == ["the objective is above CVXPY's"] * 3


@pytest.mark.parametrize("names", [["complex/plain[QPLambda,dense]"], ["inputs/zero-tau"]])
def test_a_run_that_compares_nothing_fails(names):
    report = run(["farsa"], [case for case in load_cases() if case.name in names])
    assert not report.passed and "nothing was compared" in str(report) and "<failure" in report.to_junit()


def test_an_inaccurate_oracle_is_never_a_pass(monkeypatch):
    monkeypatch.setattr(oracle, "run_clarabel", lambda model, accuracy: "optimal_inaccurate")
    monkeypatch.setattr(runner, "_prepared", runner._prepared.__wrapped__)
    assert {outcome.verdict for outcome in run(["spg"], CASES).outcomes} == {"inconclusive"}


def test_a_failure_is_reported_and_its_command_reproduces_it(tmp_path, capsys):
    cases, as_json, as_xml = tmp_path / "my cases.yaml", tmp_path / "out.json", tmp_path / "out.xml"
    cases.write_text("version: 1\ncases:\n- {name: '<a&b>', form: QPLambda, grid: {level: [0.2, 1e-1]}}")
    with registered(proximal_gradient("factor")):
        assert (
            main(
                ["conformance", "--method", "mine", "spg", f"--cases={cases}", f"--json={as_json}", f"--junit={as_xml}"]
            )
            == 1
        )
        failure = json.loads(as_json.read_text())["outcomes"][0]
        assert f"objective {failure['objective']}, CVXPY's {failure['reference']}" in capsys.readouterr().out
        assert main(shlex.split(failure["command"])[1:]) == 1 and "0 pass, 1 fail" in capsys.readouterr().out
        with pytest.raises(pytest.fail.Exception, match="reproduce"):
            conformance_tests("mine")("mine", CASES[0])
    assert [suite.get("failures") for suite in ElementTree.parse(as_xml).getroot()] == ["2", "0"]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("cases: []", "'version'"),
        ("version: 1\ncases: [{name: a}]", "'form' is missing"),
        ("version: 1\ncases: [{name: a, form: Lasso}]", "'form' must be one of"),
        ("version: 1\ncases: [{name: a, form: LSTau, levle: 1}]", "'levle'; did you mean 'level'"),
        ("version: 1\ncases: [{name: a, form: LSTau, shape: 99999x99999}]", "'shape'"),
        ("version: 1\ncases: [{name: a, form: BPSigma, keywords: [ridge]}]", "'keywords'"),
        ("version: 1\ncases: [{name: a, form: LSTau, grid: {level: 1}}]", "'level' needs a list"),
        ("version: 1\ncases: [{name: a, form: LSTau}, {name: a, form: LSTau}]", "'name'"),
    ],
)
def test_a_mistake_names_its_file_and_key(tmp_path, text, key):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(CaseFileError, match=f"mine.yaml.*{key}"):
        load_cases([tmp_path / "mine.yaml"])
