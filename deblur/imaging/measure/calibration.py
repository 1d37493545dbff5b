"""What is decided once for a whole picture, so that its tiles match: range, noise and colours."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Planes, Source, Where
from deblur.imaging.measure.borders import border_value, without_border
from deblur.imaging.measure.levels import identical_channels, night, normalised, value_range
from deblur.imaging.measure.noise import noise_sigma
from deblur.imaging.measure.noise_model import PhotonChannel
from deblur.imaging.measure.psf_error import ErrorProbe
from deblur.imaging.psf import Psf
from deblur.imaging.psf.shake import is_irregular

_WINDOW = 256
_MOST_WINDOWS = 5  # Along each axis.
_VOLUME_WINDOWS = (64, 2), (128, 3), (128, 3)  # The side, and the most, along each axis.
# As shares of the value range:
_LEAST_ESTIMATE = 0.002  # No real PSF is known well enough to trust the data further.
_LEAST_IRREGULAR = 0.006  # The errors of one that was measured or estimated ring below this.
_LEAST_GIVEN = 1e-4  # Single precision needs this much.
_MOST_ERROR = 0.02, 0.035  # The noise that stands in for misfit; and in a camera's picture.
_MOST_EXCESS = 3  # Of the measured noise over its bound. An enlargement has emptied the noise too.
_MOST_NOISE = 0.06  # A picture that is mostly noise hides its true range.

# Pixels. Beside a lamp the tone curve and clipping bend the blur, and the error echoes in the dark.
_PSF_ERROR_AT_NIGHT = 1.4
_MOST_FAINTNESS = 300
_FAR_DIMMER = 0.1  # As a share of the joint range.


@dataclass(frozen=True, eq=False)
class Calibration:
    """Of channels that are restored together. A scale of zero says that they were flat."""

    offset: float
    scale: float
    noise: float
    """In the picture's own units."""
    psf_error: float
    """By how many pixels the PSF may misplace an edge; zero unless the picture contradicts it."""
    basis: Planes
    """Orthonormal rows that mix the channels, the one with the most detail first."""
    faintness: Planes
    """How many times less detail, by power, each mix has than the first."""
    photons: tuple[PhotonChannel, ...] = ()
    """One for each channel if the method counts photons, as it does in any volume."""
    borders: tuple[float | None, ...] = ()
    """For each channel, the value of a constant border."""
    noise_model: str = "gaussian"
    channels: tuple[int, ...] = (0,)
    """Which of the picture's. If there are more than `basis` has, they are copies of one."""
    inflation: float = 1.0
    """By how much `noise` was raised over the measured one, for the errors of the PSF or JPEG."""
    bend: float = 0.0
    """The share of a camera's tone curve that came after the blur. Its black is the value 0."""


def least_noise(psf: Psf, channels: int) -> float:
    """Return the noise that stands in for a PSF's own errors, as a share of the value range."""
    # All channels share those errors, so they add up in the brightness where noise averages out.
    return _LEAST_IRREGULAR * min(channels, 3) ** 0.5 if is_irregular(psf) else _LEAST_ESTIMATE


def window_slices(shape: tuple[int, ...]) -> list[Where]:
    """Spread windows evenly over the axes after the channels. A small picture is covered whole."""
    axes = []
    limits = _VOLUME_WINDOWS if len(shape) == 4 else [(_WINDOW, _MOST_WINDOWS)] * len(shape)
    for size, (longest, most) in zip(shape[1:], limits, strict=False):
        side = min(size, longest)
        starts = np.linspace(0, size - side, min(-(-size // side), most)).astype(int)
        axes.append([slice(start, start + side) for start in starts.tolist()])
    return [(slice(None), *region) for region in product(*axes)]


def _colour_basis(windows: Planes) -> tuple[Planes, Planes]:
    """Find the principal colours of the edges."""
    channels = len(windows)
    if channels == 1:
        return np.ones((1, 1), np.float32), np.ones(1, np.float32)
    smooth = ndimage.uniform_filter(np.nan_to_num(windows), (1, 1, 4, 4))[..., ::4, ::4]
    edges = np.hstack([np.diff(smooth, axis=axis).reshape(channels, -1) for axis in (2, 3)])
    powers, colours = np.linalg.eigh(edges.astype(np.float64) @ edges.T + 1e-12 * np.eye(channels))
    basis = np.ascontiguousarray(colours.T[::-1], dtype=np.float32)
    faintness = powers[-1] / np.maximum(powers[::-1], powers[-1] / _MOST_FAINTNESS)
    return basis, faintness.astype(np.float32)


class Levels:
    """The range and colours of (channels, windows, rows, columns), less their borders."""

    def __init__(self, stack: NDArray[Any], borders: tuple[float | None, ...]) -> None:
        if any(value is not None for value in borders):
            stack = np.array([without_border(*pair) for pair in zip(stack, borders, strict=True)])
        self.borders = borders
        self.stack, (self.offset, self.scale) = stack, value_range(stack)
        self.unit = normalised(stack, self.offset, self.scale or 1.0)
        self.basis, self.faintness = _colour_basis(self.unit)

    @cached_property
    def mixes(self) -> list[tuple[Planes, ErrorProbe]]:
        mixes = np.einsum("kc,cwyx->kwyx", self.basis, self.unit)[:3]
        return [(mix, ErrorProbe(mix)) for mix in mixes]


class Windows:
    """A picture's `window_slices`. It keeps what holds for any PSF, so a second one costs less."""

    def __init__(self, windows: list[NDArray[Any]]) -> None:
        self.stack = np.stack(windows, axis=1)
        self._levels: dict[object, Levels] = {}

    @classmethod
    def of(cls, picture: Source) -> Self:
        return cls([picture[at] for at in window_slices(picture.shape)])

    @cached_property
    def alike(self) -> tuple[int, ...]:
        """The channels that are neither empty nor far dimmer than the rest."""
        spans, joint = [value_range(each)[1] for each in self.stack], value_range(self.stack)[1]
        return tuple(c for c, span in enumerate(spans) if span > _FAR_DIMMER * joint)

    def levels(self, channels: tuple[int, ...], stepped: bool | None) -> Levels:
        """Leave out the borders, unless `stepped` is None; see `border_value`."""
        stack = self.stack[list(channels)]
        stack = stack[:1] if identical_channels(stack) else stack
        borders = tuple(None if stepped is None else border_value(each, stepped) for each in stack)
        if (channels, borders) not in self._levels:
            self._levels[channels, borders] = Levels(stack, borders)
        return self._levels[channels, borders]


def under_gaussian_noise(
    found: Levels,
    psf: Psf,
    noise: float | None,
    measured: float | None,
    developed: bool = False,
    guessed: bool = False,
) -> Calibration:
    """Measure the noise and the PSF's error.

    A given `noise` replaces the estimate. A grey picture's may have been `measured` already, as a
    share of its range. In a picture that a camera `developed`, the range reaches down to black:
    blurred print shows little of its contrast. A `guessed` PSF was fitted to the picture's nulls,
    so they cannot show it to be exact.
    """
    offset, scale, psf_error, inflation = found.offset, found.scale, 0.0, 1.0
    span = scale + max(offset, 0) * developed
    if noise is None:
        whites = [measured or noise_sigma(mix, psf) for mix, _ in found.mixes]
        if developed:
            bounds = (probe.most_noise(psf) for _, probe in found.mixes)
            whites = [np.clip(b, w / _MOST_EXCESS, w) for b, w in zip(bounds, whites, strict=True)]
        most = _MOST_ERROR[developed] * span / scale
        pairs = (
            probe.estimate(psf, white, most)
            for (_, probe), white in zip(found.mixes, whites, strict=True)
        )
        levels, (psf_error, *_) = zip(*pairs, strict=True)
        least = least_noise(psf, len(levels))
        in_force = not guessed and least > max(_LEAST_ESTIMATE, *levels)
        if in_force and found.mixes[0][1].bears_out(psf):
            least = _LEAST_ESTIMATE
        noise = scale * max(least, *levels)
        inflation = noise / scale / max(*whites, _LEAST_ESTIMATE)
        if is_irregular(psf):
            psf_error = max(psf_error, _PSF_ERROR_AT_NIGHT * night(found.stack, offset, scale))
    noise = max(noise or scale * _LEAST_ESTIMATE, scale * _LEAST_GIVEN)
    numbers = offset + scale - span, max(span, noise / _MOST_NOISE), noise, psf_error
    colours = found.basis, found.faintness
    return Calibration(*numbers, *colours, borders=found.borders, inflation=inflation)
