"""A dual point extrapolated from past residuals, for the paper's open problem of a dual that lags the primal.

The duality gap is proportional to how unevenly the gradient pulls on the support. No step minimises that, and
spectral steps make it swing. The best affine combination of residuals is far steadier, and takes no product.
"""

from l1core.numerics import Array, kernel


class DualSmoother:
    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self.dual: tuple[Array, Array] | None = None  # y and Aᵀy

    def update(self, x: Array, r: Array, g: Array) -> None:
        if self.dual is None:
            self.dual = r.copy(), -g
        else:
            _combine(x, self._weights, r, g, *self.dual)


@kernel
def _combine(x: Array, weights: Array, r: Array, g: Array, y: Array, image: Array) -> None:
    """Move y towards r by the share that makes Aᵀy most nearly a multiple of the signed weights on the support."""
    uu = ua = ud = ad = dd = 0.0
    for i in range(len(x)):
        w = weights[i] if len(weights) else 1.0
        u = w if x[i] > 0 else -w if x[i] < 0 else 0.0
        d = -g[i] - image[i] if x[i] != 0 else 0.0
        uu, ua, ud, ad, dd = uu + u * u, ua + u * image[i], ud + u * d, ad + image[i] * d, dd + d * d
    spread = dd - ud * ud / uu
    share = (ua * ud / uu - ad) / spread if spread > 1e-12 * dd else 1.0
    share = min(max(share, 0.0), 2.0)
    for i in range(len(x)):
        image[i] -= share * (g[i] + image[i])
    for i in range(len(y)):
        y[i] += share * (r[i] - y[i])
