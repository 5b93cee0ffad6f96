"""Sharpen a blurred, noisy photograph: the wavelet coefficients of least one-norm that fit it to within its noise."""

import matplotlib.pyplot as plt
import numpy as np
import pywt
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import l1core

photograph = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))
wavelet = {"wavelet": "sym4", "mode": "periodization"}
layout = pywt.coeffs_to_array(pywt.wavedec2(photograph, level=3, **wavelet))[1]


def blur(image):
    return gaussian_filter(image.reshape(256, 256), 1.5, mode="wrap")  # its own adjoint


def to_image(x):
    return pywt.waverec2(pywt.array_to_coeffs(x.reshape(256, 256), layout, "wavedec2"), **wavelet)


def adjoint(y):
    return pywt.coeffs_to_array(pywt.wavedec2(blur(y), level=3, **wavelet))[0].ravel()


A = LinearOperator((256**2, 256**2), lambda x: blur(to_image(x)).ravel(), adjoint, dtype=float)
noise = 0.5  # grey levels
seen = blur(photograph) + noise * np.random.default_rng(0).normal(size=(256, 256))
result = l1core.solve(l1core.BPSigma(A, seen.ravel(), sigma=noise * 256), tol=1e-3)
print(result)

figure, axes = plt.subplots(1, 3, figsize=(10, 4.1), layout="constrained")
images = {"original": photograph, "blurred": seen, "recovered": to_image(result.x)}
errors = {name: np.sqrt(np.mean((image - photograph) ** 2)) for name, image in images.items()}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image[24:152, 64:192], cmap="gray", vmin=0, vmax=255)
    ax.set(
        title=f"{name}\nrms error {errors[name]:.1f} grey levels of 255" if errors[name] else name, xticks=[], yticks=[]
    )
figure.savefig("deblurring.png", dpi=90)
assert result.status == "optimal" and errors["recovered"] < errors["blurred"]
