"""The work that users bring: images, sensor arrays, paths and many targets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pywt
import pywt.data
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks import families as fam
from benchmarks.support import libsvm
from benchmarks.task import Task

SIDE, PIXELS = 256, 256**2
VISIBLE = 1e-4  # for an image, four digits of the objective are more than the eye can see


def _penalised(A: Any, b: Any, shares: Any, form: str = "QPLambda", target: float = 1e-6, **keywords: Any) -> Task:
    return Task(form, A, b, shares, keywords, target, is_relative=True)


def _noisy(rng: fam.Rng, clean: Any, share: float) -> Any:
    noise = rng.normal(size=clean.shape) + (1j * rng.normal(size=clean.shape) if np.iscomplexobj(clean) else 0)
    return clean + share * np.linalg.norm(clean) / np.linalg.norm(noise) * noise


def _denoising(rng: fam.Rng, A: Any, clean: Any, share: float, target: float = 1e-6) -> Task:
    return Task("BPSigma", A, _noisy(rng, clean, share), share * float(np.linalg.norm(clean)), target=target)


def _standardised(X: Any) -> Any:
    X = X[:, X.std(axis=0) > 0]
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _path(end: float, count: int = 100) -> Any:
    return np.geomspace(0.99, end, count)


def _photograph(side: int = SIDE) -> Any:
    return pywt.data.camera().reshape(side, 512 // side, side, -1).mean(axis=(1, 3)) / 256


def _blur(profile: Callable[[Any], Any]) -> LinearOperator:
    offset = np.abs(scipy.fft.fftfreq(SIDE, 1 / SIDE))
    kernel = profile(np.add.outer(offset**2, offset**2)) * (np.maximum.outer(offset, offset) <= 7)
    return fam.circular_filter(kernel / kernel.sum())


def _picking(pixels: Any) -> LinearOperator:
    return aslinearoperator(sp.identity(PIXELS, format="csr")[pixels])


def deblurring(rng: fam.Rng, _: Path) -> Task:
    blur = _blur(lambda squares: 1 / (1 + squares))
    A = blur @ fam.wavelet_synthesis((SIDE, SIDE), "db2", 4)
    return _denoising(rng, A, blur @ _photograph().ravel(), 0.01, VISIBLE)


def mri(rng: fam.Rng, _: Path) -> Task:
    """A quarter of k-space, denser in the middle, of an image with a smooth phase."""
    axis, ramp = scipy.fft.fftfreq(SIDE), np.linspace(-1, 1, SIDE)
    density = (0.02 + np.hypot(axis[:, None], axis)).ravel() ** -2
    fourier = LinearOperator(
        (PIXELS, PIXELS),
        lambda x: scipy.fft.fft2(x.reshape(SIDE, SIDE), norm="ortho").ravel(),
        lambda y: scipy.fft.ifft2(y.reshape(SIDE, SIDE), norm="ortho").ravel(),
        dtype=complex,
    )
    scan = _picking(np.sort(rng.choice(PIXELS, PIXELS // 4, replace=False, p=density / density.sum()))) @ fourier
    b = _noisy(rng, scan @ (_photograph() * np.exp(1j * (ramp[:, None] + ramp**2))).ravel(), 0.01)
    return _penalised(scan @ fam.wavelet_synthesis((SIDE, SIDE), "db2", 4, complex), b, 5e-4, target=VISIBLE)


def microscopy(rng: fam.Rng, _: Path) -> Task:
    """Point sources on a grid four times finer than the camera's."""
    A = _picking(np.arange(PIXELS).reshape(SIDE, SIDE)[::4, ::4].ravel()) @ _blur(lambda squares: np.exp(-squares / 12))
    b = _noisy(rng, A @ np.abs(fam.sparse_signal(rng, PIXELS, 150)), 0.05)
    return _penalised(A, b, 0.01, target=VISIBLE, nonneg=True)


def tomography(rng: fam.Rng, _: Path) -> Task:
    """The rims of some discs, from 24 parallel projections."""
    side, bins, angles = 128, 185, np.linspace(0, np.pi, 24, endpoint=False)
    u, v = (np.indices((side, side)) - side / 2 + 0.5).reshape(2, -1)
    where = (
        np.outer(np.cos(angles), u) + np.outer(np.sin(angles), v) + bins // 2 + bins * np.arange(24)[:, None]
    ).ravel()
    low, pixel = np.floor(where).astype(np.int32), np.tile(np.arange(side**2, dtype=np.int32), 48)
    A = sp.csc_matrix((np.r_[1 - (where - low), where - low], (np.r_[low, low + 1], pixel)), (bins * 24, side**2))
    rims = [np.abs(np.hypot(u - a, v - c) - 12 - r / 5) < 0.5 for a, c, r in rng.uniform(-40, 40, (9, 3))]
    return _penalised(A, _noisy(rng, A @ np.any(rims, axis=0).astype(float), 0.02), 1e-3, target=VISIBLE)


def seismic(rng: fam.Rng, _: Path) -> Task:
    """Reflectivity under a Ricker wavelet: 64 traces of 512 samples."""
    t = (0.08 * np.pi * scipy.fft.fftfreq(512, 1 / 512)) ** 2
    spectrum = scipy.fft.rfft((1 - 2 * t) * np.exp(-t)).real

    def convolve(x: Any) -> Any:
        return scipy.fft.irfft(spectrum * scipy.fft.rfft(x.reshape(64, 512))).ravel()

    A = LinearOperator((2**15, 2**15), convolve, convolve, dtype=float)
    return _penalised(A, _noisy(rng, A @ fam.sparse_signal(rng, 2**15, 1300), 0.05), 0.005, target=VISIBLE)


def heartbeat(rng: fam.Rng, _: Path) -> Task:
    """An electrocardiogram with 40% of its samples lost, in a redundant frame of wavelets."""
    kept = np.sort(rng.choice(1024, 614, replace=False))
    A = np.hstack(pywt.swt(np.eye(1024)[kept], "sym4", level=5, trim_approx=True, norm=True))
    b = pywt.data.ecg()[kept].astype(float)
    return Task("BPSigma", sp.csc_matrix(A), b, 0.02 * float(np.linalg.norm(b)))


def _steering(positions: Any, frequencies: Any) -> Any:
    return np.exp(2j * np.pi * np.outer(positions, frequencies)) / np.sqrt(len(positions))


def line_spectrum(rng: fam.Rng, _: Path) -> Task:
    """Twelve tones, off a grid that is eight times finer than the resolution."""
    times = np.sort(rng.choice(256, 160, replace=False))
    clean = _steering(times, rng.random(12)) @ (rng.uniform(0.2, 1, 12) * np.exp(7j * rng.random(12)))
    return _denoising(rng, _steering(times, np.arange(2048) / 2048), clean, 0.05)


def bearings(rng: fam.Rng, _: Path) -> Task:
    """Five sources seen by 32 sensors in 16 snapshots, on a grid of a quarter degree."""
    grid, sources = (
        _steering(np.arange(32), np.sin(np.radians(degrees)) / 2)
        for degrees in (np.arange(-80, 80, 0.25), rng.uniform(-60, 60, 5))
    )
    return _penalised(grid, _noisy(rng, sources @ rng.normal(size=(5, 32)).view(complex), 0.2), 0.1)


def brain_sources(rng: fam.Rng, _: Path) -> Task:
    """300 radial magnetometers over a spherical head, 5000 dipoles and 40 instants."""
    sensors, dipoles, moments = (fam.gaussian(rng, 3, count).T for count in (300, 5000, 5000))
    sensors[:, 2], dipoles[:, 2] = np.abs(sensors[:, 2]), np.abs(dipoles[:, 2])
    sensors, dipoles = 0.11 * sensors, rng.uniform(0.04, 0.08, (5000, 1)) * dipoles
    A = sensors @ np.cross(dipoles, moments).T / np.linalg.norm(sensors[:, None] - dipoles, axis=2) ** 3
    A /= np.linalg.norm(A, axis=0)
    courses = np.sin(np.outer(rng.uniform(2, 9, 8), np.linspace(0, 1, 40)) + rng.uniform(0, 6, (8, 1)))
    return _penalised(A, _noisy(rng, A[:, :8] @ courses, 0.2), 0.05)


def patches(rng: fam.Rng, _: Path) -> Task:
    """The sparse codes of 4096 patches of a photograph, in one dictionary of 256 cosines."""
    atoms = np.cos(np.outer(np.arange(8) + 0.5, np.arange(16)) * np.pi / 16)
    A, B = np.kron(atoms, atoms), _photograph(512).reshape(64, 8, 64, 8).transpose(1, 3, 0, 2).reshape(64, -1)
    return Task("each", A / np.linalg.norm(A, axis=0), B - B.mean(axis=0), 0.03)


def _diabetes(rng: fam.Rng) -> tuple[Any, Any]:
    from sklearn.datasets import load_diabetes

    (X, y), rows = load_diabetes(return_X_y=True), rng.permutation(442)[:400]
    return _standardised(X[rows]), y[rows] - y[rows].mean()


def polynomial(rng: fam.Rng, _: Path) -> Task:
    from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures

    X, y = _diabetes(rng)
    return _penalised(PolynomialFeatures(7).fit_transform(MinMaxScaler((-1, 1)).fit_transform(X)), y, 1e-3)


def additive(rng: fam.Rng, _: Path) -> Task:
    """A spline in each of 400 correlated features, with a group for each."""
    from sklearn.preprocessing import SplineTransformer

    X = fam.autoregressive(rng, 1000, 400, 0.7)
    A, y = SplineTransformer(6, knots="quantile").fit_transform(X), _noisy(rng, np.sin(2 * X[:, ::40]).sum(axis=1), 0.3)
    return _penalised(A - A.mean(axis=0), y - y.mean(), _path(0.02, 30), groups=np.arange(3200) // 8)


def spectra(rng: fam.Rng, data: Path) -> Task:
    table = rng.permutation(np.loadtxt(data / "gasoline.csv", delimiter=",", skiprows=1))[:54]
    return _penalised(_standardised(table[:, 1:]), table[:, 0] - table[:, 0].mean(), _path(1e-3))


def tall(rng: fam.Rng, _: Path) -> Task:
    A = fam.autoregressive(rng, 20_000, 300, 0.8)
    return _penalised(A, _noisy(rng, A @ fam.sparse_signal(rng, 300, 40), 0.5), _path(1e-3))


def genes(rng: fam.Rng, data: Path) -> Task:
    (X, y), rows = libsvm(data / "colon-cancer"), rng.permutation(62)[:55]
    return _penalised(_standardised(X[rows]), y[rows], _path(0.01), "Logistic")


def text(rng: fam.Rng, _: Path) -> Task:
    A = fam.documents(rng, 20_000, 50_000, 75)
    return _penalised(A, fam.labels_from(rng, A @ fam.sparse_signal(rng, 50_000, 5000)), _path(0.01, 30), "Logistic")


def digits(rng: fam.Rng, _: Path) -> Task:
    from sklearn.datasets import load_digits

    (X, y), rows = load_digits(return_X_y=True), rng.permutation(1797)[:1600]
    return Task("Multinomial", _standardised(X[rows]), y[rows], 1e-3)


TASKS: dict[str, Callable[..., Task]] = {
    "deblurring": deblurring,
    "MRI": mri,
    "microscopy": microscopy,
    "tomography": tomography,
    "seismic traces": seismic,
    "heartbeat": heartbeat,
    "line spectrum": line_spectrum,
    "bearings": bearings,
    "brain sources": brain_sources,
    "patches": patches,
    "polynomial features": polynomial,
    "additive path": additive,
    "small path": lambda rng, _: _penalised(*_diabetes(rng), _path(1e-3)),
    "spectra path": spectra,
    "tall path": tall,
    "genes path": genes,
    "text path": text,
    "digits": digits,
}
