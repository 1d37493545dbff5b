"""The term that ties a picture's columns together under a 2-D blur."""

import numpy as np

from deblur.optim import Loss
from deblur.optim.problem import Product, Vector


class CoupledColumns:
    """f(x) + μ Σ (√(d² + δ²) − δ), over the differences d between neighbouring columns.

    The fused penalties only join pixels within a column. This term is smooth, so it goes into the
    loss and the solvers need no change. x holds stacked columns of `height` pixels.
    """

    def __init__(self, loss: Loss, height: int, weight: float, softness: float) -> None:
        self._loss, self._height, self._weight, self._softness = loss, height, weight, softness
        self.lipschitz = loss.lipschitz + 4 * weight / softness

    def _differences(self, x: Vector) -> Vector:
        return x[self._height :] - x[: -self._height]

    def _add_adjoint(self, total: Vector, d: Vector) -> Vector:
        total[self._height :] += d
        total[: -self._height] -= d
        return total

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        value, gradient = self._loss.evaluate(x)
        d = self._differences(x)
        root = np.sqrt(d * d + self._softness**2)
        value += self._weight * float(np.sum(root - self._softness))
        return value, self._add_adjoint(gradient, self._weight * d / root)

    def hessian(self, x: Vector) -> Product:
        inner = self._loss.hessian(x)
        square = self._differences(x) ** 2 + self._softness**2
        curvature = self._weight * self._softness**2 / (square * np.sqrt(square))
        return lambda v: self._add_adjoint(inner(v), curvature * self._differences(v))
