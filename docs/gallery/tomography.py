"""Reconstruct a body from 24 noisy projections, which are a quarter as many numbers as it has pixels."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

import l1core

side, views, rays = 128, 24, 184
u, v = (np.indices((side, side)) - (side - 1) / 2).reshape(2, -1)
discs = [
    (0, 0, 58, 1.0),
    (-20, -18, 22, -0.6),
    (18, 14, 26, 0.5),
    (24, 8, 7, 0.8),
    (-28, 28, 5, 0.7),
    (22, -32, 3, 1.0),
]
body = sum(density * (np.hypot(u - a, v - c) < radius) for a, c, radius, density in discs)

# In each view, a pixel is shared between the two rays that pass nearest to its centre.
angles = np.linspace(0, np.pi, views, endpoint=False)[:, None]
places = (np.cos(angles) * u + np.sin(angles) * v + rays / 2 + rays * np.arange(views)[:, None]).ravel()
ray, pixel = places.astype(int), np.tile(np.arange(side**2), views)
shares = np.r_[1 - places % 1, places % 1], (np.r_[ray, ray + 1], np.r_[pixel, pixel])
A = sp.csr_array(shares, shape=(views * rays, side**2))
b = A @ body + np.random.default_rng(0).normal(size=views * rays)

result = l1core.solve(l1core.QPLambda(A, b, lam=8.0, norm=l1core.TotalVariation((side, side)), nonneg=True), tol=1e-3)
print(result)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
images = {"body": body, "least squares": lsqr(A, b, iter_lim=15)[0], "total variation": result.x}
errors = {name: np.linalg.norm(image - body) / np.linalg.norm(body) for name, image in images.items()}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image.reshape(side, side), cmap="gray", vmin=0, vmax=body.max())
    ax.set(title=f"{name}, relative error {errors[name]:.1%}" if errors[name] else name, xticks=[], yticks=[])
figure.savefig("tomography.png", dpi=90)
assert result.status == "optimal" and errors["total variation"] < 0.5 * errors["least squares"]
