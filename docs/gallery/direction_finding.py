"""Find the bearings of four sources from a line of 16 sensors, although two lie within one beam's width."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.signal import hilbert

import l1core


def response(degrees):
    """Of sensors half a wavelength apart, to a plane wave from each bearing."""
    return np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(degrees)))) / 4


recordings = np.fromfile(get_sample_data("eeg.dat", asfileobj=False)).reshape(800, 4)
sources, bearings = hilbert(recordings, axis=0)[::8].T, [-40, 5, 10, 33]
noise = np.random.default_rng(0).normal(size=(16, 200)).view(complex)
snapshots = response(bearings) @ sources + 0.05 * noise

grid = np.arange(-70, 70.1, 0.5)
problem = l1core.QPLambda(response(grid), snapshots, lam=1.0)  # a matrix b: each row of x is zero or not as a whole
result = l1core.solve(problem.with_level(0.05 * problem.lam_max()))
print(result)

strengths = np.linalg.norm(result.x, axis=1)
beam = np.linalg.norm(response(grid).conj().T @ snapshots, axis=1)
figure, ax = plt.subplots(figsize=(9, 3.9), layout="constrained")
ax.plot(grid, beam, color="0.55", label="delay and sum")
ax.vlines(grid, 0, strengths, linewidth=2, label="group Lasso")
ax.plot(bearings, np.linalg.norm(sources, axis=1), "o", color="C1", fillstyle="none", label="sources")
ax.set(xlabel="bearing, in degrees", ylabel="amplitude, as a norm over the snapshots", ylim=(0, None))
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("direction_finding.png", dpi=90)
assert result.status == "optimal" and all(strengths[abs(grid - bearing) <= 1].any() for bearing in bearings)
