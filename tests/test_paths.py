"""Paths, the Pareto curve, and their plots."""

import numpy as np
import pytest
from helpers import FORMS, data, optimum
from matplotlib.figure import Figure

import l1core

A, B = data()


@pytest.mark.parametrize(
    "problem", [*(form(A, B, 1.0, intercept=True) for form in FORMS), l1core.Logistic(A, B > 0, 0.01)]
)
def test_a_path_runs_from_the_null_model_to_the_problems_level(problem):
    path = l1core.path(problem, 12)
    assert len(path) == 12 and path.x.shape == (12, 40) and all(result.status == "optimal" for result in path)
    assert not path[0].x.any() and path[1].x.any() and path.levels[-1] == pytest.approx(problem.level)
    assert path[7].objective == pytest.approx(optimum(problem.with_level(path.levels[7])), rel=1e-6)


def test_levels_keep_their_order_and_are_warm_started(capsys):
    path = l1core.path(l1core.QPLambda(A, B, 1), [1.0, 5.0, 1.0], method="spg", tol=1e-9, progress=True)
    assert path.levels.tolist() == [1, 5, 1] and path[0].objective < path[1].objective
    assert path[2].iterations < path[0].iterations / 3 and "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("levels", [0, [], [1, -1], [[1]], 0.5])
def test_bad_levels_are_refused(levels):
    with pytest.raises(l1core.InvalidProblemError):
        l1core.path(l1core.QPLambda(A, B, 1), levels)


@pytest.mark.parametrize("shape", [(20, 40), (40, 10)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_pareto_curve_is_convex_and_close_to_the_truth(shape, weighted):
    matrix, b = data(*shape, noise=0.5)
    keywords = {"sample_weight": np.linspace(0, 2, shape[0]), "intercept": True} if weighted else {}
    curve = l1core.pareto_curve(matrix, b, 8, **keywords)
    tau = np.linspace(0, curve.reach, 60)
    truth = np.sqrt([2 * result.objective for result in l1core.path(l1core.LSTau(matrix, b, 1, **keywords), tau)])
    sampled = tau <= curve.tau[-1]
    assert np.abs(curve(tau) - truth)[sampled].max() < 0.01 * truth[0] and np.diff(curve(tau), 2).min() > -1e-6
    assert (curve(tau, optimism=1) <= truth + 1e-5)[~sampled].all()
    assert l1core.pareto_curve(matrix, b, 4, to_end=True, **keywords).sigma[-1] == pytest.approx(curve.floor, abs=1e-5)


def test_each_plot_draws_its_data_on_the_given_axes():
    result, path = l1core.solve(l1core.QPLambda(A, B, 5), "spg"), l1core.path(l1core.QPLambda(A, B, 1), 5)
    figure, names = Figure(), [f"$x_{j}^$" for j in range(40)]  # not valid as mathematics
    first, second, third, fourth = figure.subplots(4)
    assert l1core.plot.solution(result, first, names=names) is first
    assert first.lines[-1].get_ydata().tolist() == result.x[result.x != 0].tolist()
    assert len(l1core.plot.convergence(result, second).lines[0].get_xdata()) == result.iterations
    assert len(l1core.plot.path(path, third, names=names).lines) == path.x.any(axis=0).sum()
    assert len(l1core.plot.pareto(l1core.pareto_curve(A, B, 4), fourth).lines[1].get_xdata()) == 4
    figure.draw_without_rendering()
