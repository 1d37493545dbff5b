"""Propose a better support for a linear model, from a quadratic model of its loss.

A proximal gradient step judges a column as if the others stood still. With correlated columns that
is far too pessimistic, and the solver stops at a poor stationary point. Here a column is judged by
what it gains once the support has adapted to it: its curvature is a Schur complement.
"""

import numpy as np

from deblur.optim.losses import LinearModel
from deblur.optim.penalties.separable import Separable
from deblur.optim.problem import Indices, Point, Vector

_POOL = 200  # Columns beyond the support that a round looks at.
_DEPENDENT = 1e-9  # A column with less than this share of its square left is in the span.
_MOVES = 8  # In one proposal; more for a large support.
_SWAPS = 4  # How many of the cheapest columns to try swapping out.
_TINY = 1e-300


def _weighted_columns(loss: LinearModel, x: Vector, indices: Indices) -> Vector:
    """Return B with BᵀB the Hessian's block on these columns."""
    columns, curvatures = loss.design.columns(indices).dense(), loss.row_curvatures(x)
    return columns if curvatures is None else columns * np.sqrt(curvatures)[:, np.newaxis]


def pool(loss: LinearModel, point: Point, squares: Vector) -> Indices:
    """Return the support and the most promising other columns.

    `squares` are the columns' squared norms. Half the pool is ranked by those, and half by
    what is left of them outside the support's span, which costs a product for each non-zero.
    """
    support = np.flatnonzero(point.x)
    basis = np.linalg.qr(loss.design.columns(support).dense())[0]
    left = np.maximum(squares - loss.design.projected_squares(basis), 1e-4 * squares)
    count = min(max(_POOL // 2, support.size), squares.size)
    chosen = [support]
    for sizes in squares, left:
        scores = point.gradient**2 / (sizes + _TINY)
        chosen.append(np.argpartition(-scores, count - 1)[:count])
    return np.unique(np.concatenate(chosen))


class _QuadraticModel:
    """The loss's quadratic model on the pool, about a stationary point with the exact penalty."""

    def __init__(
        self, loss: LinearModel, penalty: Separable, point: Point, indices: Indices
    ) -> None:
        self._penalty, self._x, self._gradient = penalty, point.x[indices], point.gradient[indices]
        columns = _weighted_columns(loss, point.x, indices)
        self._hessian = columns.T @ columns

    def cost(self, points: Vector) -> Vector:
        """Return F at each row of `points`, up to a constant."""
        moves = points - self._x
        smooth = np.sum(moves * (self._gradient + moves @ self._hessian / 2), axis=-1)
        return np.asarray(smooth + self._penalty.price(np.abs(points)).sum(axis=-1))

    def adaptation(self, support: Indices) -> Vector:
        """Return the inverse of the Hessian's block on the support."""
        block = self._hessian[np.ix_(support, support)]
        return np.asarray(np.linalg.inv(block + np.diag(_DEPENDENT * np.diag(block) + _TINY)))

    def with_one_more(self, x: Vector) -> Vector:
        """Return x with the best further column taken in, and the support adapted to it."""
        support, own = np.flatnonzero(x), np.diag(self._hessian)
        cross, gradient = self._hessian[support], self._gradient + self._hessian @ (x - self._x)
        adapt = self.adaptation(support) @ cross
        left = np.maximum(own - np.sum(cross * adapt, axis=0), _DEPENDENT * own + _TINY)
        pull = np.sign(x[support]) * self._penalty.slope(np.abs(x[support]))
        lengths = -(gradient - (gradient[support] + pull) @ adapt) / left
        moved = x[support, np.newaxis] - adapt * lengths
        costs = lengths * (gradient - gradient[support] @ adapt + left * lengths / 2)
        costs += self._penalty.price(np.abs(moved)).sum(axis=0) + self._penalty.price(
            np.abs(lengths)
        )
        costs[support] = np.inf
        best, grown = int(costs.argmin()), x.copy()
        if x[best] == 0:
            grown[support], grown[best] = moved[:, best], lengths[best]
        return grown

    def with_one_less(self, x: Vector) -> Vector:
        """Return a row for each non-zero of x: x without it, and the rest adapted."""
        support = np.flatnonzero(x)
        inverse, rows = self.adaptation(support), np.tile(x, (support.size, 1))
        rows[:, support] -= inverse * (x[support] / np.diag(inverse))[:, np.newaxis]
        rows[np.arange(support.size), support] = 0
        return rows


def propose(loss: LinearModel, penalty: Separable, point: Point, indices: Indices) -> Vector:
    """Return values on `indices`, a `pool`, after the additions, removals and swaps that pay."""
    model, x = _QuadraticModel(loss, penalty, point, indices), point.x[indices]
    for _ in range(max(_MOVES, int(np.count_nonzero(x)) // 2)):
        smaller = model.with_one_less(x)
        smaller = smaller[np.argsort(model.cost(smaller))[:_SWAPS]]
        options = np.array([x, *smaller[:1], *map(model.with_one_more, (x, *smaller))])
        costs = model.cost(options)
        if costs.min() >= costs[0] - 1e-9 * abs(costs[0]):
            break
        x = options[costs.argmin()]
    return x
