"""A camera's tone curve, as a correction to the data.

A lens blurs light, and a photograph stores about its square root. So it records
F(x) = √(H x²), where the solver assumes H x. Their difference is taken off the data as x settles.
The scene, the noise and the priors then all stay in the file's own values, where they are even.
"""

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Operator

# As shares of white. Under the toe and over white the curve goes on straight, as a camera's does.
# That also bounds how far F's slope strays from H's, which the correction needs to converge.
_TOE = 0.2
_DAMPING = 0.7
_DIMMEST = 0.02  # Of white's light. It bounds how much noisier a channel can be than its pixel.


@simd_kernel
def _to_light(values: Planes, black: single) -> None:
    for i in range(values.size):
        value = (values[i] - black) / (single(1) - black)
        near = min(max(value, single(_TOE)), single(1))
        values[i] = near * (single(2) * value - near)


@simd_kernel
def _excess(light: Planes, linear: Planes, black: single, bend: single) -> None:
    """Overwrite blurred `light` with `bend` times its values' excess over `linear`."""
    for i in range(light.size):
        near = np.sqrt(min(max(light[i], single(_TOE**2)), single(1)))
        value = single(0.5) * (near + light[i] / near)
        light[i] = bend * (black + (single(1) - black) * value - linear[i])


class ToneCurve:
    """For values whose white is 1. `bend` is the share of the curve that applies, from 0 to 1."""

    def __init__(self, black: float, bend: float, blur: Operator, seen: Planes) -> None:
        self._numbers, self._blur, self._seen = (single(black), single(bend)), blur, seen

    def excess(self, scene: Planes, blurred: Planes) -> Planes:
        """Return F(x) − H x, given x and H x. x is overwritten."""
        _to_light(scene.reshape(-1), self._numbers[0])
        light = np.ascontiguousarray(self._blur.forward(scene))
        _excess(light.reshape(-1), blurred.reshape(-1), *self._numbers)
        return light

    def correct(self, data: Planes, ceilings: Planes, scene: Planes, blurred: Planes) -> None:
        """Move `data` towards what H alone would have recorded. Clipped pixels stay as bounds."""
        excesses = self.excess(scene, blurred)
        for own, seen, excess, ceiling in zip(data, self._seen, excesses, ceilings, strict=True):
            np.subtract(seen, np.maximum(excess, 0, out=excess), out=excess, where=seen < ceiling)
            np.add(own, single(_DAMPING) * (excess - own), out=own, where=seen < ceiling)


def channel_variances(smooth: Planes, black: float, bend: float) -> Planes:
    """Return each channel's variance over the brightness's, given a picture without its noise.

    Demosaicing gives every channel the noise of the brightest, and the curve then magnifies it in
    the dim ones. Trusting those equally would draw specks and fringes in strong colours.
    """
    light = np.ascontiguousarray(smooth, single).copy()
    _to_light(light.reshape(-1), single(black))
    np.maximum(light, _DIMMEST, out=light)
    return np.maximum(light.mean(axis=0) / light, 1) ** single(bend)
