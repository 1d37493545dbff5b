"""Richardson and Lucy's multiplicative step: x ← x · Hᵀ(z / Hx) / Hᵀ1."""

import numpy as np

from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Operator, SmoothTerm

_UNSEEN = 0.01  # A pixel of the margin that sends less of its light to the frame moves more slowly.


class RichardsonLucy:
    """x starts at `start`, and changes in place. `observed` is 1 where there are data, or 0."""

    def __init__(self, blur: Operator, term: SmoothTerm, observed: Planes, start: Planes) -> None:
        self.x, self._blur, self._term = start, blur, term
        self._sensitivity = np.maximum(blur.adjoint(observed), _UNSEEN)

    def _move(self, slab: slice, slope: Planes) -> None:
        self.x[slab] *= np.maximum(1 - slope / self._sensitivity[slab], 0)

    def step(self) -> None:
        self._blur.there_and_back(self.x.__getitem__, self._term.gradient, self._move)
