"""The paper's methods on one channel: `deblur.optim` on a fused penalty along the columns."""

from itertools import count

import numpy as np
from scipy.sparse.linalg import LinearOperator

from deblur import optim
from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.blur import Blur
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.priors.columns import CoupledColumns
from deblur.optim.solvers.method import Method

_COUPLING, _SOFTNESS = 0.2, 0.02  # μ / ε and δ
_LEAST_COUPLED_NOISE = 0.005  # Without noise the columns still need tying.
# Tuned on the classic cameraman and the default picture, with seed 0. Less damping is faster, but
# ends at a worse picture when the noise is high. A power near 1 damps the early steps, which choose
# the runs, and frees the late ones.
_DAMPING = {"pgssn0": 0.2, "pgssnq": 0.35, "pgipn": 0.1}
_RADIUS = {"pgssn0": 1e3, "pgssnq": 1.0}  # Negative curvature sends many ℓ½ steps to the radius.
_DAMPING_POWER, _RADIUS_POWER, _FORCING = 0.95, 0.04, 0.3
_TUNED_PIXELS = 256 * 256
_WEIGHT = 0.12  # λ / ε², chosen on benchmarks/refit.py's cases.
_BLACK = -0.25  # Where the box starts, in ranges of the blurred picture, unless it has a floor.
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 300


def coupled(loss: optim.Loss, height: int, noise: float) -> optim.Loss:
    """Tie the columns together, which a 2-D blur needs."""
    return CoupledColumns(loss, height, _COUPLING * max(noise, _LEAST_COUPLED_NOISE), _SOFTNESS)


def penalty(solver: str, weight: float, white: float = 1.0) -> optim.Penalty:
    if solver == "pgssnq":
        return optim.FusedHalf(weight, weight)
    return optim.FusedL0(weight, weight, 0.0, white)


def newton_step(solver: str, pixels: int, damping: float | None = None) -> Method:
    scale = (pixels / _TUNED_PIXELS) ** 0.5  # Residuals and steps grow with it.
    damping = damping or _DAMPING[solver] / scale**_DAMPING_POWER
    if solver == "pgipn":
        return optim.PGiPN(
            damping, patience=1, drift=0.1, forcing=_FORCING, damping_power=_DAMPING_POWER
        )
    radius = _RADIUS[solver] * scale ** (1 - _RADIUS_POWER)
    return optim.PGSSN(damping, _DAMPING_POWER, radius, _RADIUS_POWER, _FORCING)


def solve(problem: TileProblem) -> Solution:
    """The vector holds the columns of a canvas whose margin is unobserved."""
    settings, psf = problem.settings, problem.settings.psf.T
    black = max(float(problem.floors[0]), min(_BLACK, 2 * problem.lowest))
    data, pads = problem.data[0].T - black, [(size // 2,) * 2 for size in psf.shape]
    start = np.pad(fill_missing(data), pads, "edge").astype(np.float64)
    seen, blur = np.pad(np.isfinite(data), pads).ravel(), Blur(psf, start.shape)
    observe = LinearOperator(
        blur.shape, lambda x: seen * blur.matvec(x), lambda y: blur.rmatvec(seen * y), dtype=float
    )
    loss = optim.LeastSquares(observe, seen * start.ravel(), blur.squared_norm_bound())
    white, most = max(start.max(), 1) / psf.max(), settings.iterations or _MOST_ITERATIONS
    shares = (problem.share * 0.05 * 0.95**step for step in count())
    result = optim.solve(
        coupled(loss, start.shape[1], problem.noise),
        penalty(settings.method, _WEIGHT * problem.noise**2, white),
        start.ravel(),
        newton_step(settings.method, start.size),
        tolerance=_TOLERANCE * max(start.size / _TUNED_PIXELS, 1) ** 0.5,
        max_iterations=most,
        callback=lambda _: problem.threads.report(next(shares)),
    )
    problem.threads.report(problem.share * 0.95**result.iterations)
    frame = [slice(pad[0], pad[0] + size) for pad, size in zip(pads, data.shape, strict=True)]
    scene, blurred = (
        (x.reshape(start.shape)[*frame].T[np.newaxis] + black).astype(np.float32)
        for x in (result.solution, blur.matvec(result.solution))
    )
    return Solution(scene, blurred, result.iterations, result)
