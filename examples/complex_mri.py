"""Reconstruct a complex image, sparse in Haar wavelets, from half of its k-space lines."""

import numpy as np
import pywt
from scipy.sparse.linalg import LinearOperator

import l1core

side, rng = 64, np.random.default_rng(0)
u, v = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
image = (np.hypot(u / 0.9, v / 0.7) < 1) * np.exp(0.4j) + (np.hypot(u - 0.3, v + 0.2) < 0.25) * 0.6j
lines = (np.abs(np.fft.fftfreq(side)) < 0.08) | (rng.random(side) < 0.4)
layout = pywt.coeffs_to_array(pywt.wavedec2(image, "haar", level=3))[1]


def to_image(x: np.ndarray) -> np.ndarray:
    return pywt.waverec2(pywt.array_to_coeffs(x.reshape(side, side), layout, "wavedec2"), "haar")


def scan(picture: np.ndarray) -> np.ndarray:
    return np.fft.fft2(picture, norm="ortho")[lines].ravel()


def adjoint(y: np.ndarray) -> np.ndarray:
    k_space = np.zeros((side, side), complex)
    k_space[lines] = y.reshape(-1, side)
    return pywt.coeffs_to_array(pywt.wavedec2(np.fft.ifft2(k_space, norm="ortho"), "haar", level=3))[0].ravel()


b = scan(image)
A = LinearOperator((len(b), side**2), lambda x: scan(to_image(x)), adjoint, dtype=complex)
result = l1core.solve(l1core.BPSigma(A, b, sigma=1e-3 * np.linalg.norm(b)), tol=1e-4)

ours, zero_filled = (np.linalg.norm(to_image(x) - image) / np.linalg.norm(image) for x in (result.x, adjoint(b)))
print(result, f"\nrelative error {ours:.3f}, against {zero_filled:.3f} by zero filling")
assert result.status == "optimal" and ours < zero_filled / 2
