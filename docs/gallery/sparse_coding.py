"""Remove noise from a photograph by coding each of its patches in a few cosines."""

import matplotlib.pyplot as plt
import numpy as np
import pywt
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

import l1core

photograph = pywt.data.ascent()[120:280, 180:340].astype(float)
noisy = photograph + 20 * np.random.default_rng(0).normal(size=photograph.shape)
patches = extract_patches_2d(noisy, (8, 8)).reshape(-1, 64).T

cosines = np.cos(np.outer(np.arange(8) + 0.5, np.arange(12)) * np.pi / 12)
atoms = np.kron(cosines, cosines)[:, 1:]  # the intercept stands for the constant one
atoms /= np.linalg.norm(atoms - atoms.mean(axis=0), axis=0)
codes = l1core.solve_each(l1core.QPLambda(atoms, patches, lam=30.0, intercept=True))
cleaned = reconstruct_from_patches_2d((atoms @ codes.x + codes.intercept).T.reshape(-1, 8, 8), noisy.shape)
counts = np.count_nonzero(codes.x, axis=0).reshape(153, 153)
print(f"{len(codes):,} patches, with {counts.mean():.1f} of {atoms.shape[1]} atoms each")

figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.9), layout="constrained", subplot_kw={"xticks": [], "yticks": []})
errors = [np.sqrt(np.mean((image - photograph) ** 2)) for image in (noisy, cleaned)]
for ax, name, image, error in zip(axes, ("noisy", "coded"), (noisy, cleaned), errors, strict=False):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}\nrms error {error:.1f} grey levels of 255")
figure.colorbar(axes[2].imshow(counts), label="atoms")
axes[2].set_title("atoms in each patch")
figure.savefig("sparse_coding.png", dpi=90)
assert all(result.status == "optimal" for result in codes) and errors[1] < 0.6 * errors[0]
