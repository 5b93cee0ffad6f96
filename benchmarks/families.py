"""Seeded families of matrices, operators and signals."""

from typing import Any

import numpy as np
import pywt
import scipy.fft
import scipy.signal
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

Rng = np.random.Generator


def sparse_signal(rng: Rng, n: int, k: int, kind: str = "normal") -> Any:
    values = {
        "normal": rng.standard_normal(k),
        "uniform": rng.uniform(-1, 1, k),
        "signs": np.sign(rng.standard_normal(k)),
    }
    return rng.permutation(np.pad(values[kind], (0, n - k)))


def gaussian(rng: Rng, m: int, n: int) -> Any:
    """Independent normal entries, in columns of unit length."""
    columns = rng.standard_normal((n, m))
    return np.ascontiguousarray((columns / np.linalg.norm(columns, axis=1, keepdims=True)).T)


def orthonormal_rows(rng: Rng, m: int, n: int) -> Any:
    rows = rng.standard_normal((m, n))
    return np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows)


def sphere_walk(rng: Rng, m: int, n: int, gamma: float) -> Any:
    """Section 5.2.1 of the hybrid paper: each unit column turns from the last by the angle arccos(1 − gamma)."""
    angle, here, columns = np.arccos(1 - gamma), gaussian(rng, m, 1)[:, 0], []
    for heading in rng.standard_normal((n, m)):
        columns.append(here)
        heading -= here * (here @ heading)
        here = np.cos(angle) * here + np.sin(angle) * heading / np.linalg.norm(heading)
    return np.column_stack(columns)


def autoregressive(rng: Rng, m: int, n: int, rho: float = 0.9) -> Any:
    """Features of unit variance, whose correlation falls by the factor rho from each to the next."""
    shocks = rng.standard_normal((m, n))
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return np.ascontiguousarray(scipy.signal.lfilter([1], [1, -rho], shocks, axis=1))


def thirty_per_row(rng: Rng, n: int) -> Any:
    """Section V-C of the interior-point paper: ten columns for each row, and thirty normal entries in each row."""
    m = n // 10
    columns = np.sort(rng.integers(n, size=(m, 30), dtype=np.int32), axis=1)
    A = sp.csr_matrix((rng.standard_normal(30 * m), columns.ravel(), 30 * np.arange(m + 1, dtype=np.int32)), (m, n))
    A.sum_duplicates()
    return A


def documents(rng: Rng, m: int, n: int, length: int) -> Any:
    """Unit rows of tf-idf weights, over words that follow Zipf's law."""
    ranks = (10 * (1 + n / 10) ** rng.random(m * length) - 10).astype(np.int32)
    A = sp.csr_matrix((np.log(ranks + 10.0), ranks, length * np.arange(m + 1, dtype=np.int32)), (m, n))
    A.sum_duplicates()
    return sp.csr_matrix(A.multiply(1 / np.sqrt(A.multiply(A).sum(axis=1))))


def noisy(rng: Rng, clean: Any, share: float) -> Any:
    return clean + share * clean.std() * rng.standard_normal(len(clean))


def labels_from(rng: Rng, scores: Any) -> Any:
    return np.sign(4 * scores / scores.std() + rng.logistic(size=len(scores)))


def subsampled_transform(rng: Rng, m: int, n: int, kind: str = "dct") -> LinearOperator:
    """m random rows of the orthonormal "dct" or "fft"."""
    forward, inverse, dtype = (
        getattr(scipy.fft, kind),
        getattr(scipy.fft, "i" + kind),
        complex if kind == "fft" else float,
    )
    rows = np.sort(rng.permutation(n)[:m])

    def adjoint(y: Any) -> Any:
        spectrum = np.zeros(n, dtype)
        spectrum[rows] = np.ravel(y)
        return inverse(spectrum, norm="ortho")

    return LinearOperator((m, n), lambda x: forward(np.ravel(x), norm="ortho")[rows], adjoint, dtype=dtype)


def circular_filter(kernel: Any) -> LinearOperator:
    """Periodic convolution with a kernel of the signal's or image's own shape."""
    response = scipy.fft.rfftn(kernel)

    def apply(v: Any, gain: Any) -> Any:
        return scipy.fft.irfftn(gain * scipy.fft.rfftn(v.reshape(kernel.shape)), kernel.shape).ravel()

    return LinearOperator(
        (kernel.size,) * 2, lambda x: apply(x, response), lambda y: apply(y, response.conj()), dtype=float
    )


def ricker_train(n: int, width: float) -> LinearOperator:
    """Convolution with a seismic wavelet, cut off at its front so that it keeps some high frequencies."""
    t = (np.arange(n) - 1.75 * width) / width
    return circular_filter((1 - t**2) * np.exp(-(t**2) / 2))


def sparco_blur(side: int) -> LinearOperator:
    """Cyclic and 9 x 9, falling off as 1/(1 + distance²), and of unit sum."""
    distance = np.minimum(np.arange(side), side - np.arange(side))
    kernel = (np.maximum.outer(distance, distance) <= 4) / (1 + np.add.outer(distance**2, distance**2))
    return circular_filter(kernel / kernel.sum())


def sparco_spike_train() -> LinearOperator:
    """Causal convolution of 1024 samples with the tail of a Gaussian's second derivative."""
    t = np.linspace(-20, 20, 1024)[467:]
    kernel = (t**2 - 1) * np.exp(-(t**2) / 2)
    padded = circular_filter(np.pad(kernel / kernel[0], (0, 2048 - len(t))))
    first_half = aslinearoperator(sp.eye_array(1024, 2048, format="csr"))
    return first_half @ padded @ first_half.T


def as_products(matrix: Any) -> LinearOperator:
    """Hides the entries, so that every product is with the whole matrix."""
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.T @ y, dtype=matrix.dtype)


def wavelet_synthesis(shape: tuple[int, ...], wavelet: str, level: int, dtype: type = float) -> LinearOperator:
    settings = {"wavelet": wavelet, "mode": "periodization"}
    layout = pywt.coeffs_to_array(pywt.wavedecn(np.zeros(shape), level=level, **settings))[1]

    def synthesise(x: Any) -> Any:
        return pywt.waverecn(pywt.array_to_coeffs(x.reshape(shape), layout), **settings).ravel()

    def analyse(y: Any) -> Any:
        return pywt.coeffs_to_array(pywt.wavedecn(y.reshape(shape), level=level, **settings))[0].ravel()

    return LinearOperator((int(np.prod(shape)),) * 2, synthesise, analyse, dtype=dtype)
