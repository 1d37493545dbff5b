"""The 2-D ℓ½ model solved by PGSSN, beside the splitting method that `restore` uses.

With v standing for the differences Dx, and M the frame, the model is f + g for

    f = ½‖MHx − b‖² + β‖Dx − v‖² / 2,    g = λ Σ ‖vᵢ‖^½.

It is preconditioned in Fourier space by a change of variables: u = (HᵀH + βDᵀD)^½ x and w = √β v.
Then L ≤ 2 for every PSF, and both the gradient step and the Newton system gain from it.

Both solvers get this prior alone, with the same λ. Conjugate gradients are capped at 10 products a
step, where PGSSN's default is 200; one run shows what that cap costs.
"""

import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
from cases import Case, centre, grey, photograph, psnr, shake
from measure import Targets
from scipy import fft

import deblur
from deblur import optim
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.methods.photograph.stages import Stages
from deblur.imaging.methods.photograph.tuning import Tuning, Weights
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import set_up
from deblur.imaging.priors.gradients import SECOND
from deblur.imaging.psf import transfer_function
from deblur.optim.problem import Product, Vector

NOISE = 0.02
CG_CAP = 10
_FIRST, _SECOND = np.array([[1.0, -1, 0]]), SECOND * np.array([[1.0, -2, 1]])
STENCILS = _FIRST, _FIRST.T, _SECOND, _SECOND.T, 2**0.5 * SECOND * _FIRST.T * _FIRST


class Coupled:
    """f, as a function of u and w stacked."""

    lipschitz = 2.0

    def __init__(self, case: Case, beta: float) -> None:
        sizes = np.add(case.blurred.shape, case.psf.shape) + 3
        self.shape = tuple(fft.next_fast_len(int(size), real=True) for size in sizes)
        pads = [
            (extra // 2, extra - extra // 2)
            for extra in np.subtract(self.shape, case.blurred.shape)
        ]
        self.seen = np.pad(np.ones(case.blurred.shape, bool), pads)
        self.data = np.pad(case.blurred, pads, "edge")
        kernels = case.psf, *(beta**0.5 * stencil for stencil in STENCILS)
        self.filters = np.array([transfer_function(kernel, self.shape) for kernel in kernels])
        self.unscale = np.sum(np.abs(self.filters) ** 2, axis=0) ** -0.5
        self.filters *= self.unscale

    def start(self) -> Vector:
        """Return the Tikhonov solution, with its own differences."""
        spectrum = self.filters[0].conj() * fft.rfft2(self.data)
        return fft.irfft2([spectrum, *(self.filters[1:] * spectrum)], self.shape).ravel()

    def _misfit(self, z: Vector, data: np.ndarray | float) -> tuple[float, Vector]:
        planes = z.reshape(-1, *self.shape)
        misfit = fft.irfft2(self.filters * fft.rfft2(planes[0]), self.shape)
        misfit[0] = (misfit[0] - data) * self.seen
        misfit[1:] -= planes[1:]
        gradient = -misfit
        gradient[0] = fft.irfft2(np.sum(self.filters.conj() * fft.rfft2(misfit), 0), self.shape)
        return float(np.sum(misfit**2)) / 2, gradient.ravel()

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        return self._misfit(x, self.data)

    def hessian(self, x: Vector) -> Product:
        return lambda v: self._misfit(v, 0.0)[1]

    def picture(self, z: Vector) -> np.ndarray:
        u = z.reshape(-1, *self.shape)[0]
        return fft.irfft2(fft.rfft2(u) * self.unscale, self.shape)[self.seen]


@dataclass
class GroupHalf:
    """g = λ Σ ‖wᵢ‖^½, over the five differences at each pixel."""

    weight: float

    def value(self, x: Vector) -> float:
        return self.weight * float(np.sqrt(np.linalg.norm(x.reshape(6, -1)[1:], axis=0)).sum())

    def prox(self, z: Vector, step: float) -> optim.Prox:
        planes = z.reshape(6, -1).copy()
        norms, weight = np.linalg.norm(planes[1:], axis=0), step * self.weight
        threshold = 1.5 * weight ** (2 / 3)
        angle = np.arccos(weight / 4 * (np.maximum(norms, threshold) / 3) ** -1.5)
        planes[1:] *= (norms > threshold) * 2 / 3 * (1 + np.cos(2 / 3 * (np.pi - angle)))
        return optim.Prox(planes.ravel(), self.value(planes), bool(np.any(norms == threshold)))

    def jacobian(self, point: Vector, step: float) -> Product:
        w = point.reshape(6, -1)[1:]
        norms = np.linalg.norm(w, axis=0)
        live, safe = norms > 0, np.where(norms > 0, norms, 1)
        rhs, unit = step * self.weight * safe**-1.5, w / safe
        across, along = live / (1 + rhs / 2), live / (1 - rhs / 4)

        def product(v: Vector) -> Vector:
            out = v.reshape(6, -1).copy()
            out[1:] = across * out[1:] + (along - across) * np.sum(unit * out[1:], axis=0) * unit
            return out.ravel()

        return product


def by_pgssn(stiffness: float, steps: int, cap: int, case: Case, weights: Weights) -> np.ndarray:
    beta = stiffness * weights.edge_rho
    weight = 2 * weights.edge_rho * weights.edge_level**1.5  # λ of the splitting's shrinkage
    loss, method = Coupled(case, beta), optim.PGSSN(damping=0.03, max_cg_iterations=cap)
    penalty = GroupHalf(weight * beta**-0.25)
    result = optim.solve(loss, penalty, loss.start(), method, tolerance=1e-3, max_iterations=steps)
    return loss.picture(result.solution).reshape(case.blurred.shape)


def by_splitting(case: Case, _: Weights) -> np.ndarray:
    one, data = np.ones(1, np.float32), case.blurred[None].astype(np.float32)
    exact = Calibration(0.0, 1.0, NOISE, 0.0, one[None], one)
    stages = Stages(set_up(Settings(case.psf), exact, data, np.zeros(data.shape, bool))[0])
    stages.edges()
    return stages.picture(stages.admm.x)[0]


def main() -> int:
    settings = [(stiffness, steps, CG_CAP) for stiffness in (3, 10, 30) for steps in (5, 30)]
    methods = {"splitting": by_splitting} | {
        "PGSSN, beta x{}, {} iterations, at most {} CG products each".format(*setting): partial(
            by_pgssn, *setting
        )
        for setting in (*settings, (10, 30, optim.PGSSN.max_cg_iterations))
    }
    deblur.restore(np.eye(8), np.ones((3, 3)))  # Compiles.
    figures = defaultdict(list)
    for name in "camera", "astronaut":
        for psf in deblur.gaussian_psf(1.5), shake(5, 21):
            case = photograph(centre(grey(name), 256), psf, NOISE)
            for label, method in methods.items():
                began = time.perf_counter()
                image = method(case, Weights.choose(NOISE, psf, 1, Tuning()))
                figures[label].append((psnr(image, case.sharp), time.perf_counter() - began))
    means = {label: np.mean(rows, axis=0) for label, rows in figures.items()}
    for label, (decibels, seconds) in means.items():
        print(f"{label}: {decibels:.2f} dB in {seconds:.2f} s")
    splitting, targets = means.pop("splitting"), Targets()
    lead = max(decibels for decibels, _ in means.values()) - splitting[0]
    targets.at_most("best PGSSN - splitting, dB", lead, 0.2)
    quickest = min(seconds for _, seconds in means.values())
    targets.at_least("time of quickest PGSSN / splitting", quickest / splitting[1], 1)
    return targets.exit_code


if __name__ == "__main__":
    sys.exit(main())
