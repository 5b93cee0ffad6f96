"""A model with an intercept is refused for the term that is at fault."""

import cvxpy as cp
import numpy as np
import pytest

import l1core

RNG = np.random.default_rng(0)
A, WEIGHTS, LABELS = RNG.normal(size=(30, 4)), RNG.uniform(1, 2, (4, 3)), np.eye(3)[np.arange(30) % 3]
X, x = cp.Variable((4, 3), name="X"), cp.Variable(4)


def softmax(Z, labels=LABELS):
    return cp.sum(cp.log_sum_exp(Z, axis=1)) - cp.sum(cp.multiply(labels, Z))


def refusal(goal):
    with pytest.raises(l1core.UnsupportedProblemError) as caught:
        l1core.from_cvxpy(cp.Problem(cp.Minimize(goal)))
    return str(caught.value)


@pytest.mark.parametrize("intercept", [0, cp.Variable((1, 3))], ids=["without", "with"])
@pytest.mark.parametrize("ridge", [0, cp.sum_squares(X)], ids=["lasso", "net"])
@pytest.mark.parametrize(
    "penalty",
    [cp.sum(cp.multiply(WEIGHTS, cp.abs(X))), cp.norm1(X[:, 0]), cp.norm(X[:2, 1]) + cp.norm1(X[2:])],
    ids=["entries", "one class", "group"],
)
def test_a_penalty_that_tells_classes_apart(intercept, ridge, penalty):
    reason, term = refusal(softmax(A @ X + intercept) + penalty + ridge).split("The term is")
    assert "every class alike" in reason and "X" in term and "log_sum_exp" not in term


def test_a_class_without_rows():
    goal = softmax(A @ X + cp.Variable((1, 3)), np.eye(3)[np.arange(30) % 2]) + cp.norm1(X)
    assert "classes has no row" in refusal(goal)


def test_an_offset_beside_an_even_ridge():
    goal = cp.sum(cp.logistic(A @ x + cp.Variable() + A[:, 0] ** 2)) + cp.norm1(x) + cp.sum_squares(x)
    assert "no offset" in refusal(goal)


def test_scores_that_are_at_fault():
    assert "its arguments must be" in refusal(softmax(A @ X + cp.Variable() * LABELS) + cp.norm1(X))
