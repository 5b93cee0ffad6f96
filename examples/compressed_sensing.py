"""Recover a sum of a few cosines from a tenth of its samples, with a PyLops operator."""

import numpy as np
import pylops

import l1core

rng = np.random.default_rng(0)
n = 4000
spectrum = np.zeros(n)
spectrum[rng.choice(n, 25, replace=False)] = rng.normal(size=25)

sampled = np.sort(rng.choice(n, n // 10, replace=False))
A = pylops.Restriction(n, sampled) @ pylops.signalprocessing.DCT(n).H
noise = 1e-4 * rng.normal(size=len(sampled))

result = l1core.solve(l1core.BPSigma(A, A @ spectrum + noise, sigma=np.linalg.norm(noise)), method="hybrid")
error = np.linalg.norm(result.x - spectrum) / np.linalg.norm(spectrum)
print(result, f"\nrelative error {error:.1e}")
assert result.status == "optimal" and error < 1e-2
