"""An author is told what their method wrote to."""

import pytest
from helpers import ista, registered

import l1core
from l1core_conformance import load_cases, run_case

CASES = {case.name: case for case in load_cases()}
PLAIN, WEIGHTED = (CASES[f"manners/least-squares[QPLambda,{s}]"] for s in ("plain", "weights+intercept+sample_weight"))


def scale_b(problem):
    b = problem.b
    b *= 2


def force_b(problem):
    problem.b.flags.writeable = True
    problem.b[0] += 1e-12


def scale_matrix(problem):
    problem.A.matrix[0] *= 2


def scale_curvature(problem):
    problem.loss.evaluate(0 * problem.b).curvature[:] *= 2


@pytest.mark.parametrize(
    ("slip", "case", "words"),
    [
        (scale_b, PLAIN, ["tried to write to problem.b", "`b *= 2`", "test_manners.py"]),
        (force_b, PLAIN, ["wrote to problem.b"]),
        (scale_matrix, PLAIN, ["problem.A.matrix", "`problem.A.matrix[0] *= 2`"]),
        (scale_curvature, WEIGHTED, ["problem.loss.largest_curvature"]),
    ],
)
def test_a_write_in_iterate_is_named(slip, case, words):
    def iterate(problem, x0, options):
        slip(problem)
        yield l1core.Iterate(x0)

    with registered(iterate, features={"weights", "sample_weight", "intercept"}):
        outcome = run_case("mine", case)
    assert outcome.verdict == "fail" and [word for word in words if word not in outcome.reason] == []
    assert l1core.methods().count("mine (watched)") == 0


def test_a_write_in_many_is_named():
    def many(series, options):
        series.levels[:] /= len(series.problem.b)
        yield from ()

    with registered(ista, many=many):
        assert "it wrote to series.levels." in run_case("mine", PLAIN).reason


def test_a_method_may_write_to_its_start():
    def iterate(problem, x0, options):
        for step in ista(problem, x0.copy(), options):
            x0[:] = step.x
            yield l1core.Iterate(x0)

    with registered(iterate):
        assert run_case("mine", PLAIN).verdict == "pass"
