"""What is decided once for a whole picture, so that its tiles match: range, noise and colours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Planes, Source, Where
from deblur.imaging.measure.camera import Camera
from deblur.imaging.measure.levels import identical_channels, night, normalised, value_range
from deblur.imaging.measure.noise import NoiseProbe
from deblur.imaging.measure.noise_model import PhotonChannel, examine, without_border
from deblur.imaging.psf import Psf
from deblur.imaging.psf.shake import is_irregular
from deblur.options.solver import NoiseModel

_WINDOW = 256
_MOST_WINDOWS = 5  # Along each axis.
_VOLUME_WINDOWS = (64, 2), (128, 3), (128, 3)  # The side, and the most, along each axis.
# As shares of the value range:
_LEAST_ESTIMATE = 0.002  # No real PSF is known well enough to trust the data further.
_LEAST_IRREGULAR = 0.006  # The errors of one that was measured or estimated ring below this.
_LEAST_GIVEN = 1e-4  # Single precision needs this much.
_MOST_NOISE = 0.06  # A picture that is mostly noise hides its true range.

# Pixels. Beside a lamp the tone curve and clipping bend the blur, and the error echoes in the dark.
_PSF_ERROR_AT_NIGHT = 1.4
_MOST_FAINTNESS = 300


@dataclass(frozen=True, eq=False)
class Calibration:
    """The solver sees (value − offset) / scale. A scale of zero says that all was flat."""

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
    grey: bool
    """Whether all channels are copies of one."""
    photons: tuple[PhotonChannel, ...] = ()
    """One for each channel if the method counts photons, as it does in any volume."""
    borders: tuple[float | None, ...] = ()
    """For each channel, the value of a constant border."""
    finds_bad_pixels: bool = False
    noise_model: str = "gaussian"

    def select(self, channels: Sequence[int]) -> Self:
        """Keep these channels, and do not mix them."""
        count = len(channels)
        photons = tuple(self.photons[c] for c in channels if self.photons)
        borders = tuple(self.borders[c] for c in channels if self.borders)
        basis, faintness = np.eye(count, dtype=np.float32), np.ones(count, np.float32)
        return replace(self, basis=basis, faintness=faintness, photons=photons, borders=borders)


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


class _Levels:
    """The range, colours and noise of (channels, windows, rows, columns), less their borders."""

    def __init__(self, stack: NDArray[Any], borders: tuple[float | None, ...]) -> None:
        if any(value is not None for value in borders):
            stack = np.array([without_border(*pair) for pair in zip(stack, borders, strict=True)])
        self.offset, self.scale = value_range(stack)
        self._unit = normalised(stack, self.offset, self.scale or 1.0)
        self.basis, self.faintness = _colour_basis(self._unit)

    @cached_property
    def probes(self) -> list[NoiseProbe]:
        return [NoiseProbe(mix) for mix in np.einsum("kc,cwyx->kwyx", self.basis, self._unit)[:3]]


class Windows:
    """A picture's `window_slices`. It keeps what holds for any PSF, so a second one costs less."""

    def __init__(self, windows: list[NDArray[Any]]) -> None:
        self.windows = windows
        self._levels: dict[tuple[float | None, ...], _Levels] = {}

    @classmethod
    def of(cls, picture: Source) -> Self:
        return cls([picture[at] for at in window_slices(picture.shape)])

    @cached_property
    def stack(self) -> NDArray[Any]:
        """Channels first. Of channels that are all alike, only one."""
        stack = np.stack(self.windows, axis=1)
        return stack[:1] if self.grey else stack

    @cached_property
    def grey(self) -> bool:
        return all(map(identical_channels, self.windows))

    def levels(self, borders: tuple[float | None, ...]) -> _Levels:
        if borders not in self._levels:
            self._levels[borders] = _Levels(self.stack, borders)
        return self._levels[borders]


def calibrate_plane(
    windows: Windows,
    psf: Psf,
    noise: float | None,
    model: NoiseModel,
    camera: Camera | None,
    keep_bad_pixels: bool,
) -> Calibration:
    """Measure a picture. A given `noise` replaces the estimate."""
    photons, borders, eight_bit = examine(windows.stack, psf, model, camera, not keep_bad_pixels)
    found, grey = windows.levels(borders), windows.grey
    offset, scale, basis, faintness = found.offset, found.scale, found.basis, found.faintness
    if scale == 0:
        return Calibration(offset, 0.0, noise or 0.0, 0.0, basis, faintness, grey)
    if photons:
        noise = float(np.median([channel.noise for channel in photons]))
        return Calibration(
            offset,
            scale,
            noise,
            0.0,
            basis,
            faintness,
            grey,
            photons,
            borders,
            not keep_bad_pixels,
            "photon",
        )
    psf_error = 0.0
    if noise is None:
        levels, psf_errors = zip(*(probe.estimate(psf) for probe in found.probes), strict=True)
        noise, psf_error = scale * max(least_noise(psf, len(levels)), *levels), psf_errors[0]
        if is_irregular(psf):
            psf_error = max(psf_error, _PSF_ERROR_AT_NIGHT * night(windows.stack, offset, scale))
    elif noise == 0:
        noise = scale * _LEAST_ESTIMATE
    noise = max(noise, scale * _LEAST_GIVEN)
    scale, lone = max(scale, noise / _MOST_NOISE), not (eight_bit or keep_bad_pixels)
    return Calibration(offset, scale, noise, psf_error, basis, faintness, grey, (), borders, lone)
