"""Run one solver on one blurred picture, and score it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from deblur import optim
from deblur.experiment.settings import SolverSettings
from deblur.experiment.trial import Plane, Setup, Trial, psnr
from deblur.imaging.methods.paper import coupled, penalty
from deblur.imaging.restoration import restore
from deblur.optim.penalties.runs import count_jumps

_MOST_ITERATIONS = 50_000

Callback = Callable[[optim.Iteration], None]


@dataclass(frozen=True, eq=False)
class Run:
    """One row of the table, with its picture and history."""

    trial: Trial
    solver: str
    picture: Plane
    time: float
    iterations: int
    objective: float
    residual: float
    converged: bool
    history: tuple[optim.Iteration, ...] = ()

    @property
    def nnz(self) -> int:
        return int(np.count_nonzero(self.picture))

    @property
    def bxnnz(self) -> int:
        return count_jumps(self.picture.ravel("F"))

    @property
    def psnr(self) -> float:
        return psnr(self.picture, self.trial.sharp)


def model(
    blurred: Plane, setup: Setup, noise: float, solver: str
) -> tuple[optim.Loss, optim.Penalty]:
    """Return the solver's f and g."""
    blur, b = setup.operator(blurred.shape), blurred.ravel("F")
    loss: optim.Loss = optim.LeastSquares(blur, b, blur.squared_norm_bound())
    if setup.blur == "2d":
        loss = coupled(loss, blurred.shape[0], noise)
    weight = setup.share * float(np.abs(blur.rmatvec(b)).max())
    return loss, penalty(solver, weight)


def _compile(setup: Setup, solver: str) -> None:
    """Solve a small problem that reaches every kernel, so that Time omits them."""
    step = np.outer(np.ones(32), np.arange(32) < 24) / 2
    method = SolverSettings().method(solver, step.size)
    optim.solve(*model(step, setup, 0.02, solver), step.ravel("F"), method, max_iterations=3)


def _run_restore(trial: Trial) -> Run:
    """The 2-D restoration. It has its own model, so it has no objective or residual to compare."""
    restore(np.eye(8), trial.setup.psf)  # Compiles.
    began = time.perf_counter()
    result = restore(trial.blurred, trial.setup.psf)
    seconds = time.perf_counter() - began
    steps, settled = result.iterations or 0, bool(result.converged)
    return Run(trial, "restore", result.image, seconds, steps, np.nan, np.nan, settled)


def run_solver(
    trial: Trial,
    solver: str,
    callback: Callback | None = None,
    settings: SolverSettings | None = None,
) -> Run:
    """Solve from x = 0."""
    if solver == "restore":
        return _run_restore(trial)
    settings = settings or SolverSettings()
    _compile(trial.setup, solver)
    problem = model(trial.blurred, trial.setup, trial.noise, solver)
    # One thread keeps the sums in one order, so a seed gives the same figures on any core count.
    with threadpool_limits(1):
        result = optim.solve(
            *problem,
            np.zeros(trial.blurred.size),
            settings.method(solver, trial.blurred.size),
            step_rule=settings.step_rule,
            tolerance=settings.tolerance,
            max_iterations=_MOST_ITERATIONS,
            callback=callback,
        )
    return Run(
        trial,
        solver,
        result.solution.reshape(trial.blurred.shape, order="F"),
        result.history[-1].seconds,
        result.iterations,
        result.objective,
        result.residual,
        result.converged,
        result.history,
    )
