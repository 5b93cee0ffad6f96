"""Recovers a photograph from a third of its cosine coefficients."""

from typing import Any, NamedTuple

import numpy as np
import pywt
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import l1core

SIDE = 128
SHARE = 1 / 3
NOISE = 0.005  # of the measurements' norm
WAVELET = {"wavelet": "db2", "mode": "periodization"}


class Recovery(NamedTuple):
    result: l1core.Result
    images: dict[str, Any]  # the original first


def recover(progress: bool) -> Recovery:
    rng = np.random.default_rng(0)
    image = pywt.data.camera().astype(float)
    image = image.reshape(SIDE, -1, SIDE, len(image) // SIDE).mean(axis=(1, 3))
    frequency = np.hypot(*np.indices(image.shape)).ravel()
    chance = 1 / (frequency + 8) ** 2  # most of a photograph's energy is at low frequencies
    seen = rng.choice(image.size, int(SHARE * image.size), replace=False, p=chance / chance.sum())
    layout = pywt.coeffs_to_array(pywt.wavedec2(image, level=3, **WAVELET))[1]

    def synthesise(x: Any) -> Any:
        return pywt.waverec2(pywt.array_to_coeffs(x.reshape(image.shape), layout, "wavedec2"), **WAVELET)

    def measure(picture: Any) -> Any:
        return scipy.fft.dctn(picture, norm="ortho").ravel()[seen]

    def fill_with_zeros(y: Any) -> Any:
        spectrum = np.zeros(image.size)
        spectrum[seen] = y
        return scipy.fft.idctn(spectrum.reshape(image.shape), norm="ortho")

    def adjoint(y: Any) -> Any:
        return pywt.coeffs_to_array(pywt.wavedec2(fill_with_zeros(y), level=3, **WAVELET))[0].ravel()

    A = LinearOperator((len(seen), image.size), lambda x: measure(synthesise(x)), adjoint, dtype=float)
    sigma, noise = NOISE * np.linalg.norm(measure(image)), rng.normal(size=len(seen))
    b = measure(image) + sigma * noise / np.linalg.norm(noise)
    result = l1core.solve(l1core.BPSigma(A, b, sigma), method="hybrid", progress=progress)
    return Recovery(
        result, {"original": image, "zero filling": fill_with_zeros(b), "basis pursuit denoise": synthesise(result.x)}
    )


def describe(recovery: Recovery) -> str:
    (_, original), *estimates = recovery.images.items()
    lines = [
        f"A {SIDE} x {SIDE} photograph (PyWavelets' cameraman) from {SHARE:.0%} of its noisy cosine coefficients:",
        "the wavelet coefficients of least one-norm that fit the measurements.",
        "",
        repr(recovery.result),
        "",
    ]
    for name, estimate in estimates:
        lines.append(f"{name:<22} PSNR {10 * np.log10(255**2 / np.mean((estimate - original) ** 2)):.1f} dB")
    return "\n".join(lines)


def draw(recovery: Recovery, figure: Any) -> None:
    figure.set_size_inches(10, 3.7)
    for ax, (name, picture) in zip(figure.subplots(1, 3), recovery.images.items(), strict=True):
        ax.imshow(picture, cmap="gray", vmin=0, vmax=255)
        ax.set(title=name, xticks=[], yticks=[])
