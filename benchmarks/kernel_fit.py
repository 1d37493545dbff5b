"""The blind search with its own kernel fit, FISTA, and with `deblur.optim` in its place."""

import time
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
from cases import centre, grey, photograph, psnr_after_shift, shake
from scipy import fft

import deblur
from deblur import optim
from deblur.imaging.estimate import free
from deblur.imaging.psf import Psf, transfer_function


class KernelLoss:
    """f(k) = ½ kᵀ(lags ∗ k) − targetᵀk, scaled so that its gradient's Lipschitz constant is 1."""

    lipschitz = 1.0

    def __init__(self, lags: Psf, target: Psf) -> None:
        self._canvas = tuple(fft.next_fast_len(size, real=True) for size in lags.shape)
        normal = transfer_function(lags, self._canvas).real
        self._normal, self._target = normal / np.abs(normal).max(), target / np.abs(normal).max()

    def _times(self, k: np.ndarray) -> np.ndarray:
        rows, columns = self._target.shape
        spectrum = fft.rfft2(k.reshape(rows, columns), self._canvas) * self._normal
        return fft.irfft2(spectrum, self._canvas)[:rows, :columns].ravel()

    def evaluate(self, k: np.ndarray) -> tuple[float, np.ndarray]:
        product = self._times(k)
        return float(k @ (product / 2 - self._target.ravel())), product - self._target.ravel()

    def hessian(self, _: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return self._times


def pgssn_fit(faint: float, lags: Psf, target: Psf, start: Psf) -> Psf:
    """Non-negative, with an ℓ0 price that drops taps below `faint` times the largest."""
    penalty = optim.FusedL0(1e-14, (faint * start.max()) ** 2 / 2, lower=0.0)  # Jumps are free.
    result = optim.solve(
        KernelLoss(lags, target), penalty, start.ravel(), tolerance=1e-4, max_iterations=10
    )
    return result.solution.reshape(start.shape)


def main() -> None:
    cases = [
        photograph(centre(grey(name), 280), shake(seed, 21 + 4 * seed), 0.005, seed)
        for seed, name in enumerate(("camera", "astronaut", "coffee", "chelsea"))
    ]
    fits = {
        "FISTA": free.non_negative_fit,
        "PGSSN": partial(pgssn_fit, 0.0),
        "PGSSN with ℓ0": partial(pgssn_fit, 0.01),
    }
    for name, fit in fits.items():
        seconds, scores = 0.0, []
        for case in cases:
            with mock.patch.object(free, "non_negative_fit", fit):
                began = time.process_time()
                psf = deblur.estimate_psf(case.blurred, kind="free", workers=1).psf
                seconds += time.process_time() - began
            scores.append(psnr_after_shift(deblur.restore(case.blurred, psf).image, case.sharp))
        print(f"{name}: {np.mean(scores):.2f} dB, {seconds / len(cases):.1f} s an estimate")


if __name__ == "__main__":
    main()
