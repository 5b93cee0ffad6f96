"""Reconstruct a slice of a head from a fifth of its k-space, in single precision as a scanner gives it."""

import matplotlib.pyplot as plt
import numpy as np
import pywt
from matplotlib.cbook import get_sample_data
from scipy.fft import fft2, fftfreq, fftshift, ifft2
from scipy.sparse.linalg import LinearOperator

import l1core

with get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(np.float32)
radius = np.hypot(*np.meshgrid(fftfreq(256), fftfreq(256)))
sampled = np.random.default_rng(0).random((256, 256)) < (0.13 / (radius + 0.01)) ** 2
wavelet = {"wavelet": "sym4", "mode": "periodization"}
layout = pywt.coeffs_to_array(pywt.wavedec2(head, level=4, **wavelet))[1]


def to_image(x):
    return pywt.waverec2(pywt.array_to_coeffs(x.reshape(256, 256), layout, "wavedec2"), **wavelet)


def scan(image):
    return fft2(image, norm="ortho")[sampled]


def adjoint(y):
    k_space = np.zeros((256, 256), np.complex64)
    k_space[sampled] = y.ravel()
    return pywt.coeffs_to_array(pywt.wavedec2(ifft2(k_space, norm="ortho"), level=4, **wavelet))[0].ravel()


b = scan(head)
A = LinearOperator((len(b), 256**2), lambda x: scan(to_image(x)), adjoint, dtype=np.complex64)
result = l1core.solve(l1core.QPLambda(A, b, lam=0.3), tol=1e-3)
print(result)

figure, axes = plt.subplots(2, 3, figsize=(10.8, 7), layout="constrained", subplot_kw={"xticks": [], "yticks": []})
axes[1, 0].imshow(fftshift(sampled), cmap="gray")
axes[1, 0].set_title(f"{sampled.mean():.0%} of k-space")
images = {"fully sampled": head, "zero filling": abs(to_image(adjoint(b))), "Lasso": abs(to_image(result.x))}
errors = {name: np.linalg.norm(image - head) / np.linalg.norm(head) for name, image in images.items()}
for (above, below), (name, image) in zip(axes.T, images.items(), strict=True):
    above.imshow(image, cmap="gray", vmin=0, vmax=head.max())
    above.set_title(name)
    if errors[name]:
        shown = below.imshow(100 * abs(image - head) / head.max(), cmap="magma", vmin=0, vmax=10)
        below.set_title(f"relative error {errors[name]:.1%}")
figure.colorbar(shown, ax=axes[1], label="error, in % of the brightest pixel", extend="max")
figure.savefig("mri.png", dpi=72)
assert result.status == "optimal" and errors["Lasso"] < errors["zero filling"]
