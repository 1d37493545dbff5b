"""ADMM in which a denoiser stands for the prior's prox, around any other loop."""

from collections.abc import Callable

import numpy as np

from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Denoiser


def plug_and_play(
    x: Planes, dual: Planes, prox: Denoiser, solve: Callable[[Planes, int], Planes], rounds: int
) -> Planes:
    """Return the mean of the last two x, which jitter under a nonconvex prior.

    solve(target, round) moves x to fit the data and ρ ‖x − target‖² / 2. `dual` changes in place.
    """
    previous = x
    for step in range(rounds):
        dual += x
        target = prox(dual, x, step)
        dual -= target
        target = target - dual
        previous, x = x, solve(target, step)
    return (x + previous) * np.float32(0.5)
