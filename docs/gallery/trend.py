"""Find the straight pieces in four years of a share's price, and the days on which they turn."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import l1core

prices = get_sample_data("goog.npz")["price_data"]
days, b = prices["date"], np.log(prices["adj_close"])

result = l1core.solve(l1core.QPLambda(None, b, lam=100.0, norm=l1core.Trend(len(b), order=2)), tol=1e-8)
print(result)
turns = np.abs(np.diff(result.x, 2))
kinks = 1 + np.flatnonzero(turns > 1e-3 * turns.max())  # the others are zero to within the tolerance

figure, ax = plt.subplots(figsize=(10, 3.7), layout="constrained")
ax.plot(days, np.exp(b), color="0.7", linewidth=1, label="closing price")
ax.plot(days, np.exp(result.x), color="C0", label="trend")
ax.plot(days[kinks], np.exp(result.x[kinks]), "o", color="C1", label="kinks")
ax.set(yscale="log", ylabel="dollars", yticks=[100, 200, 400, 700], yticklabels=[100, 200, 400, 700])
ax.minorticks_off()
ax.legend(loc="lower right")
figure.savefig("trend.png", dpi=90)
assert result.status == "optimal" and 3 < len(kinks) < 30
