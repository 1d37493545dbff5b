"""A user's denoiser as the prior."""

from collections.abc import Callable, Sequence

import numpy as np

from deblur.imaging.arrays.types import Planes, Region
from deblur.imaging.interfaces import Denoiser

UsersDenoiser = Callable[[Planes, float], Planes]


def users_prior(
    denoise: UsersDenoiser,
    sigmas: Sequence[float],
    basis: Planes,
    frame: Region,
    black: Planes | float = 0.0,
    span: Planes | float = 1.0,
) -> Denoiser:
    """`denoise` sees the frame, in the data's channels, less `black` and over `span`."""

    def prox(noisy: Planes, _: Planes, step: int) -> Planes:
        picture = (np.einsum("kc,kyx->cyx", basis, noisy[:, *frame]) - black) / span
        picture, clean = denoise(picture, sigmas[step] / float(np.mean(span))), noisy.copy()
        clean[:, *frame] = np.einsum("kc,cyx->kyx", basis, picture * span + black)
        return clean

    return prox
