"""Reconstruct a slice of a head from an eighth of its k-space, with total variation and wavelets together."""

import matplotlib.pyplot as plt
import numpy as np
import pywt
from matplotlib.cbook import get_sample_data
from scipy.fft import fft2, fftfreq, ifft2
from scipy.sparse.linalg import LinearOperator

import l1core

with get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)
radius = np.hypot(*np.meshgrid(fftfreq(256), fftfreq(256)))
sampled = np.random.default_rng(0).random((256, 256)) < (0.095 / (radius + 0.01)) ** 2
wavelet = {"wavelet": "sym4", "mode": "periodization"}
layout = pywt.coeffs_to_array(pywt.wavedec2(head, level=4, **wavelet))[1]


def zero_filled(y):
    k_space = np.zeros((256, 256), complex)
    k_space[sampled] = y.ravel()
    return ifft2(k_space, norm="ortho").ravel()


def analyse(x):
    return pywt.coeffs_to_array(pywt.wavedec2(x.reshape(256, 256), level=4, **wavelet))[0].ravel()


def synthesise(c):
    return pywt.waverec2(pywt.array_to_coeffs(c.reshape(256, 256), layout, "wavedec2"), **wavelet).ravel()


b = fft2(head, norm="ortho")[sampled]
A = LinearOperator(
    (len(b), 256**2), lambda x: fft2(x.reshape(256, 256), norm="ortho")[sampled], zero_filled, dtype=complex
)
wavelets = l1core.Analysis(LinearOperator((256**2, 256**2), analyse, synthesise, dtype=complex))

images = {"zero filling": zero_filled(b)}
for name, norm in {"wavelets": wavelets, "both norms": l1core.TotalVariation((256, 256)) + 0.5 * wavelets}.items():
    result = l1core.solve(l1core.QPLambda(A, b, lam=0.3, norm=norm), tol=1e-3)
    images[name] = result.x
    print(result)

figure, axes = plt.subplots(2, 3, figsize=(10.8, 7), layout="constrained", subplot_kw={"xticks": [], "yticks": []})
errors = {name: abs(abs(image).reshape(256, 256) - head) for name, image in images.items()}
for (above, below), (name, image) in zip(axes.T, images.items(), strict=True):
    above.imshow(abs(image).reshape(256, 256), cmap="gray", vmin=0, vmax=head.max())
    shown = below.imshow(100 * errors[name] / head.max(), cmap="magma", vmin=0, vmax=10)
    above.set_title(name)
    below.set_title(f"relative error {np.linalg.norm(errors[name]) / np.linalg.norm(head):.1%}")
figure.colorbar(shown, ax=axes[1], label="error, in % of the brightest pixel", extend="max")
figure.savefig("mri_two_norms.png", dpi=72)
assert result.status == "optimal" and np.linalg.norm(errors["both norms"]) < np.linalg.norm(errors["wavelets"])
