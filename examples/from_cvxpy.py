"""Move a CVXPY model over: first by changing one argument, then for good."""

import cvxpy as cp
import numpy as np

import l1core

rng = np.random.default_rng(0)
A = rng.normal(size=(60, 200))
b = A[:, :5].sum(axis=1) + 3 + 0.1 * rng.normal(size=60)

x, offset, lam = cp.Variable(200), cp.Variable(), cp.Parameter(nonneg=True, value=4.0)
model = cp.Problem(cp.Minimize(cp.sum_squares(A @ x + offset - b) + lam * cp.norm1(x)))
expected = model.solve(solver=cp.CLARABEL)

l1core.register_cvxpy()
model.solve(method="l1core")
print(f"{model.status}: {model.value:.6f}, and Clarabel gives {expected:.6f}")
assert abs(model.value - expected) <= 1e-6 * expected

print("The same problem without CVXPY:", l1core.from_cvxpy(model))
print(l1core.solve(l1core.QPLambda(A, b, lam=2.0, intercept=True)))  # our loss has a factor ½, so lam is halved
