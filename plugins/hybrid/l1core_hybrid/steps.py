"""Algorithm 2: a quasi-Newton step on the current face where there is a model of it, else a gradient step."""

from typing import Any

import numpy as np

from l1core.numerics import Array
from l1core_hybrid.dual import DualSmoother
from l1core_hybrid.faces import Face, count_sign_changes, in_self_projection_cone
from l1core_hybrid.lbfgs import InverseHessian
from l1core_spg.extending import SpectralSteps

WOLFE_CURVATURE = 0.9  # γ₂
MODEL_VECTORS, SMALL_MODEL = 4, 2**16  # the model's pairs take at most this many vectors' room, or entries
SHORT_RUN = 10
LONGEST_WAIT = 3  # steps on one face before a model of it is begun


class HybridSteps(SpectralSteps):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        problem = self.problem
        self._weights = np.array(problem.weights) if "weights" in problem.features else np.empty(0)
        self._nonneg = problem.nonneg
        self._on_boundary = problem.norm(self.x) >= problem.tau * (1 - 1e-12)
        self._face: Face | None = None
        self._model: InverseHessian | None = None
        self._face_gradient = np.empty(0)
        self._steps_on_face = self._patience = 0
        plain = not problem.ridge and problem.linear is None  # a ridge has the optimised dual instead
        self._smoother = DualSmoother(self._weights) if plain else None

    def step(self) -> bool:
        x, g, was_on_boundary = self.x, self.g, self._on_boundary
        s = None if self._model is None else self._quasi_newton_step()
        if s is None:
            if self.projected_gradient_step() is None:
                return False
            self._on_boundary = self.projector.threshold > 0
        self._update_model(x, g, was_on_boundary, s)
        if self._smoother is not None:
            self._smoother.update(self.x, self.r, self.g)
        return True

    def _quasi_newton_step(self) -> Array | None:
        """Search along −Φ H Φᵀg. Returns the step in the face's coordinates, or None if no Wolfe step exists."""
        face, model, problem = self._face, self._model, self.problem
        assert face is not None and model is not None
        c = model.descent_direction(self._face_gradient)
        slope, squared_length = float(c @ self._face_gradient), float(c @ c)
        if not slope < 0:
            return None
        d = face.direction(c)
        Ad = problem.A.matvec(d)
        curvature = self.curvature(Ad, squared_length)
        if not curvature > 0:
            return None
        optimal = -slope / curvature  # section 4.1.1
        longest, blocking = face.longest_step(self.x, d)
        alpha = min(optimal, longest)
        if not face.on_boundary:
            alpha = self._step_within_ball(d, alpha)
        if alpha < (1 - WOLFE_CURVATURE) * optimal:  # section 4.1.2; no step up to the optimal one is too long
            return None
        d *= alpha
        d += self.x
        if alpha == longest:
            d[blocking] = 0.0
        if self._nonneg:
            np.maximum(d, 0.0, out=d)
        self._on_boundary = face.on_boundary or alpha < min(optimal, longest)
        self.move(d, self.r - alpha * Ad)
        self.forget_objective_history()
        self.counts["quasi_newton_steps"] += 1
        return alpha * c

    def _step_within_ball(self, d: Array, alpha: float) -> float:
        """Shorten a step from the interior to the ball's surface. N is piecewise linear, so Newton's method ends."""
        norm: Any = self.problem.norm
        for _ in range(50):
            x = self.x + alpha * d
            excess = norm(x) - self.problem.tau
            if excess <= 1e-14 * self.problem.tau:
                return alpha
            alpha -= excess / (norm.slope(x) @ d)
        return 0.0

    def _abandon_face(self) -> None:
        """A run of only a few quasi-Newton steps gains less than it costs the spectral ones, whose rhythm it breaks."""
        if self._model is not None:
            self._patience = 0 if self._model.updates > SHORT_RUN else min(2 * self._patience + 1, LONGEST_WAIT)
        self._face = self._model = None
        self._steps_on_face = 0

    def _update_model(self, old_x: Array, old_g: Array, was_on_boundary: bool, s: Array | None) -> None:
        """Condition 10: keep a model only while the face stays the same and the gradient keeps to it."""
        x, g, on_boundary = self.x, self.g, self._on_boundary
        signs_matter = on_boundary or self._nonneg
        if (
            on_boundary != was_on_boundary
            or (signs_matter and count_sign_changes(x, old_x))
            or not in_self_projection_cone(x, g, self._weights, self._nonneg, on_boundary)
        ):
            self._abandon_face()
            return
        self._steps_on_face += 1
        if self._steps_on_face <= self._patience:
            return
        if self._face is None or self._model is None:
            face = Face(x, self._weights, self._nonneg, on_boundary)
            # Section 4.4: with more nonzeros than rows, and no ridge, the face's Hessian is singular.
            if face.dimension == 0 or (len(face.support) > len(self.r) and not self.problem.ridge):
                return
            affordable = max(MODEL_VECTORS * len(x), SMALL_MODEL) // (2 * face.dimension)
            self._face, self._model = face, InverseHessian(face.dimension, min(self.options.memory, affordable))
            self._face_gradient = face.coordinates(old_g)
        face_gradient = self._face.coordinates(g)
        self._model.update(self._face.coordinates(x - old_x) if s is None else s, face_gradient - self._face_gradient)
        self._face_gradient = face_gradient
        if not self._model.updates:
            self._face = self._model = None

    def better_dual(self) -> tuple[Array, Array] | None:
        return None if self._smoother is None else self._smoother.dual
