"""The set-up of the comparison, and the blurred picture that it gives."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from deblur import _checks
from deblur.imaging.blur import Blur
from deblur.imaging.psf.formulas import gaussian_taps

Plane = NDArray[np.float64]

_WEIGHTS = {"1d": 5e-4, "2d": 1e-4}


@dataclass(frozen=True)
class Setup:
    """The blur, and λ₀ = λ as a share of ‖Aᵀb‖∞. The defaults reproduce Table 3."""

    blur: Literal["1d", "2d"] = "1d"
    sigma: float = 4.0
    size: int = 9
    weight: float | None = None

    @property
    def share(self) -> float:
        return _WEIGHTS[self.blur] if self.weight is None else self.weight

    @property
    def is_table_3(self) -> bool:
        return Setup(self.blur, self.sigma, self.size, self.share) == Setup(weight=_WEIGHTS["1d"])

    @property
    def psf(self) -> Plane:
        taps = gaussian_taps(self.sigma, self.size)
        return taps[np.newaxis] if self.blur == "1d" else np.outer(taps, taps)

    def operator(self, shape: tuple[int, ...]) -> Blur:
        """A, acting on the stacked columns of a picture of this shape."""
        if self.blur == "1d":
            return Blur(self.psf, (1, shape[0] * shape[1]), "zero")
        return Blur(self.psf, (shape[1], shape[0]), "mirror")

    def describe(self) -> str:
        sigma = f"sigma {self.sigma:g}"
        if self.blur == "2d":
            return f"2-D Gaussian, {self.size}x{self.size}, {sigma}, mirrored borders"
        line = f"1-D Gaussian, {self.size} taps, {sigma}, along the stacked columns"
        return line + (" (Table 3's set-up)" if self.is_table_3 else "")


def psnr(picture: Plane, sharp: Plane) -> float:
    """10 log₁₀(n / ‖x̄ − x‖²), for pictures with white at 1."""
    error = float(np.mean((picture - sharp) ** 2))
    return -10 * math.log10(error) if error else math.inf


@dataclass(frozen=True, eq=False)
class Trial:
    """One noise level. Only the scoring may look at `sharp`."""

    setup: Setup
    noise: float
    sharp: Plane
    blurred: Plane

    @property
    def input_psnr(self) -> float:
        return psnr(self.blurred, self.sharp)


def make_trial(sharp: Plane, setup: Setup, noise: float, seed: int) -> Trial:
    """Blur the picture and add unclipped Gaussian noise, drawn afresh from the seed."""
    _checks.non_negative("noise", noise)
    if noise > 1e3:
        raise ValueError(f"--noise {noise:g} would drown a picture whose white is 1")
    if setup.size > max(sharp.shape):
        rows, columns = sharp.shape
        raise ValueError(f"--size {setup.size} is too large for a {columns}x{rows} picture")
    blurred = setup.operator(sharp.shape).matvec(sharp.ravel("F"))
    blurred += noise * np.random.default_rng(seed).standard_normal(blurred.size)
    if not blurred.any():
        raise ValueError("the picture is black and there is no noise: nothing to restore")
    return Trial(setup, noise, sharp, blurred.reshape(sharp.shape, order="F"))
