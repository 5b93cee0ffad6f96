"""Operators with SigPy's interface, on a stand-in that has its habits."""

import numpy as np
import pytest

import l1core

RNG = np.random.default_rng(0)
REAL = RNG.normal(size=(12, 20))
COMPLEX = REAL + 1j * RNG.normal(size=(12, 20))


class Linop:
    def __init__(self, matrix, habit, oshape=(3, 4), ishape=(4, 5)):
        self.matrix, self.habit, self.oshape, self.ishape = matrix, habit, list(oshape), list(ishape)

    def apply(self, x):
        assert list(x.shape) == self.ishape
        return self.habit(self.matrix, x.ravel()).reshape(self.oshape)

    @property
    def H(self):
        return Linop(self.matrix.conj().T, self.habit, self.ishape, self.oshape)


HABITS = {
    "promotes": np.matmul,
    "keeps the dtype": lambda M, x: (M @ x).astype(x.dtype),
    "works in place": lambda M, x: np.matmul(M, x, out=np.empty(len(M), x.dtype)),
}


def assert_as_matrix(operator, matrix, b):
    result = l1core.solve(l1core.QPLambda(operator, b.reshape(3, 4), 1.0), x0=np.zeros((4, 5)), tol=1e-10)
    wanted = l1core.solve(l1core.QPLambda(matrix, b, 1.0), tol=1e-10).x
    assert result.status == "optimal" and result.x.dtype == wanted.dtype
    np.testing.assert_allclose(result.x, wanted, atol=1e-4)


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("matrix", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("b", [REAL[:, 0], COMPLEX[:, 0]], ids=["real", "complex"])
def test_it_gives_what_its_matrix_does(habit, matrix, b):
    assert_as_matrix(Linop(matrix, HABITS[habit]), matrix, b)


def test_a_transform_that_takes_real_input_in_single_precision():
    def transform(M, x):
        return M @ x if x.dtype.kind == "c" else (M @ x).astype(np.complex64)

    assert_as_matrix(Linop(COMPLEX, transform), COMPLEX, COMPLEX[:, 0])


@pytest.mark.parametrize(
    ("habit", "cause"), [(lambda M, x: len(M) * M @ x, "adjoint"), (lambda M, x: {}[0], "KeyError")]
)
def test_a_faulty_one_is_refused(habit, cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        l1core.QPLambda(Linop(REAL, habit), np.ones(12), 1.0)
