"""Take the noise off a photograph by total variation, where the size of the noise is all that is known."""

import matplotlib.pyplot as plt
import numpy as np
import pywt

import l1core

photograph = pywt.data.camera().astype(float)
noise = 25.0  # grey levels
seen = photograph + noise * np.random.default_rng(0).normal(size=photograph.shape)

problem = l1core.BPSigma(None, seen, sigma=noise * 512, norm=l1core.TotalVariation((512, 512)), bounds=(0, 255))
result = l1core.solve(problem, tol=1e-3)
print(result)

figure, axes = plt.subplots(1, 3, figsize=(10, 4.1), layout="constrained")
images = {"original": photograph, "noisy": seen, "denoised": result.x.reshape(512, 512)}
errors = {name: np.sqrt(np.mean((image - photograph) ** 2)) for name, image in images.items()}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image[48:304, 128:384], cmap="gray", vmin=0, vmax=255)
    ax.set(
        title=f"{name}\nrms error {errors[name]:.1f} grey levels of 255" if errors[name] else name, xticks=[], yticks=[]
    )
figure.savefig("denoising.png", dpi=90)
assert result.status == "optimal" and errors["denoised"] < 0.5 * errors["noisy"]
