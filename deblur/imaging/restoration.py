"""`restore`: deblur a picture whose PSF is known."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deblur import _checks
from deblur.imaging.arrays import axes
from deblur.imaging.arrays.threads import available_cores, serial_blas
from deblur.imaging.arrays.types import result_dtype
from deblur.imaging.measure.camera import Camera
from deblur.imaging.measure.noise_model import NoiseModel, PhotonChannel
from deblur.imaging.measure.ringing import RUINED
from deblur.imaging.methods.settings import Quality, Settings
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.beads import clean_beads, sharpest_plane
from deblur.imaging.tiling.scheduling import run_here
from deblur.imaging.tiling.tasks import TiledRestoration

_Photons = tuple[PhotonChannel, ...]
# One level of noise is a rougher account of a picture than a camera is.
_MOST_MISFIT = {"photon": 1.5, "gaussian": 2.5}


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored picture, and how its solve ended.

    Attributes
    ----------
    image
        Floats in the input's shape and units, not clipped. A Dask array if the input was one.
    noise
        The noise level used, in the same units; for photon noise, at the median brightness. For a
        Dask array, asking for it or the next two reads a few windows of the input.
    noise_model
        ``"gaussian"`` or ``"photon"``.
    camera
        The `Camera` of the photon model, or None. Each channel is measured by itself, and this is
        the one with the median gain.
    iterations
        How many steps the solver took. None for a Dask array, as are the next six.
    residual
        How much the last step changed the blurred picture (RMS), over the noise level.
    misfit
        How far the result, blurred again, is from the input (RMS), over the noise level.
    bad_pixels, border_pixels
        How many hot or cold pixels and cosmic-ray hits were left out, and how many pixels of a
        constant border.
    ringing
        How far the result swings both above and below the input's range (RMS), as a share of that
        range. From 0.12 the PSF has plainly ruined the picture, and `restore` warns.
    converged
        Whether the picture has settled, and explains the input, to within its noise: the residual
        is at most 1 and the misfit at most 1.5, or 2.5 under the Gaussian model. It is false for a
        ruined picture.
    status
        The same in words.
    """

    image: Any = field(repr=False)
    iterations: int | None
    residual: float | None
    _noise: float | Callable[[], float] = field(repr=False)
    misfit: float | None = None
    bad_pixels: int | None = None
    border_pixels: int | None = None
    _photons: _Photons | Callable[[], _Photons] = field(default=(), repr=False)
    ringing: float | None = None

    @cached_property
    def noise(self) -> float:
        return self._noise() if callable(self._noise) else self._noise

    @cached_property
    def _channel(self) -> PhotonChannel | None:
        photons = self._photons() if callable(self._photons) else self._photons
        by_gain = sorted(photons, key=lambda channel: channel.camera.gain)
        return by_gain[len(by_gain) // 2] if by_gain else None

    @property
    def noise_model(self) -> str:
        return "gaussian" if self._channel is None else "photon"

    @property
    def camera(self) -> Camera | None:
        return None if self._channel is None else self._channel.camera

    @property
    def converged(self) -> bool | None:
        if self.residual is None:
            return None
        fits = (self.misfit or 0) <= _MOST_MISFIT[self.noise_model]
        return not is_ruined(self) and self.residual <= 1 and fits

    @property
    def status(self) -> str:
        if self.residual is None:
            return "lazy: nothing has run yet"
        if self.converged:
            return "converged"
        if is_ruined(self):
            return (
                "not converged: the PSF does not fit this picture, and the result rings heavily; "
                "try a narrower PSF, or have it estimated"
            )
        if self.residual <= 1:
            return (
                f"not converged: the result misses the data by {self.misfit:.2g} times the noise; "
                "check the PSF and the noise"
            )
        return "not converged: the picture was still changing; check the PSF, or raise the strength"


def is_ruined(ending: Restoration) -> bool:
    return (ending.ringing or 0) >= RUINED


def describe_noise(endings: Sequence[Restoration]) -> str:
    """Say which model ran on these pages, what was measured, and what was left out."""
    channels = [ending._channel for ending in endings if ending._channel]
    words = "gaussian model"
    if channels:
        middle = sorted(channels, key=lambda channel: channel.camera.gain)[len(channels) // 2]
        some = f" on {len(channels)} of the pages" if len(channels) < len(endings) else ""
        guess = " (assumed: only the background's noise could be measured)" * middle.assumed
        words = f"photon model{some}: {middle.camera}{guess}"
    counts = {
        "bad pixel": sum(ending.bad_pixels or 0 for ending in endings),
        "border pixel": sum(ending.border_pixels or 0 for ending in endings),
    }
    left_out = " and ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in counts.items() if n)
    return f"{words}; {left_out} left out" if left_out else words


def sum_up(tiled: TiledRestoration, image: Any) -> Restoration:
    """Return the result of a restoration whose tasks have all finished."""
    iterations, changes, misfits, bad, border, ripples = zip(*tiled.endings, strict=True)
    calibration, misfit = tiled.calibration, float(np.sqrt(np.mean(np.square(misfits))))
    ending = max(iterations), float(np.max(changes)), calibration.noise, misfit
    return Restoration(image, *ending, sum(bad), sum(border), calibration.photons, max(ripples))


def _kernel(psf: ArrayLike, spatial_axes: int) -> Psf:
    """Prepare a PSF for an image with so many axes besides its channels."""
    if np.ndim(psf) > 3:
        raise ValueError(f"the PSF must be 2-D or 3-D, not shape {np.shape(psf)}")
    if np.ndim(psf) < 3:
        return prepare_psf(psf)
    stack, note = clean_beads(np.asarray(psf))
    kernel = prepare_psf(stack, 3)
    if note:
        warnings.warn(note, stacklevel=3)
    if spatial_axes > 2:
        return kernel
    warnings.warn("the image is one plane, so the PSF's sharpest plane is used", stacklevel=3)
    return prepare_psf(kernel[sharpest_plane(kernel)])


def _z_aspect(spacing: Sequence[float] | None, psf: Psf) -> float | None:
    """Return the distance between planes in pixels."""
    if spacing is None:
        return None
    if psf.ndim != 3 or np.shape(spacing) != (3,):
        raise ValueError(f"spacing is the (z, y, x) size of a volume's voxel, not {spacing!r}")
    for step in spacing:
        _checks.positive("spacing", step)
    return float(spacing[0] / np.sqrt(spacing[1] * spacing[2]))


def restore(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    quality: Quality = "fast",
    noise: float | None = None,
    strength: float = 1.0,
    channel_axis: int | None = None,
    workers: int | None = None,
    noise_model: NoiseModel = "auto",
    camera: tuple[float, float, float] | None = None,
    keep_bad_pixels: bool = False,
    spacing: Sequence[float] | None = None,
) -> Restoration:
    """Remove a known blur from a picture or a volume.

    Parameters
    ----------
    image
        A NumPy or Dask array of any real type and range. NaN and infinite pixels are unobserved,
        and are filled in. It is never changed.
    psf
        A 2-D convolution kernel, centred at index ``size // 2``. It is normalised for you.
        With a 3-D kernel, or a z stack of beads, `image` is a volume: (depth, rows, columns).
    quality
        ``"fast"``, or ``"best"``, which gains about half a decibel in several times as long.
    noise
        The noise's standard deviation, in the picture's units. By default it is estimated.
        Giving it chooses the Gaussian model.
    strength
        Multiplies the noise that the priors are set for: above 1 is smoother, below 1 crisper.
    channel_axis
        The axis of the colour channels of a 3-D array, or of a 4-D volume. Only
        (rows, columns, 3) and (rows, columns, 1) are understood without it.
    workers
        The most cores to use; all by default. A Dask array uses its own scheduler's.
    noise_model
        ``"gaussian"`` for one level of noise, or ``"photon"`` for noise that grows with the
        brightness, as at a telescope or microscope. ``"auto"`` asks the picture, and takes a
        volume's noise for that of photons.
    camera
        (gain, offset, read noise) in the picture's units, for the photon model: see `Camera`. By
        default they are measured.
    keep_bad_pixels
        Take hot and cold pixels, cosmic-ray hits and a constant border for part of the picture.
    spacing
        The size of a volume's voxel as (z, y, x), in any unit. By default the PSF's shape tells it.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.
    """
    if workers is not None:
        _checks.whole("workers", workers)
    array = axes.as_array(image)
    kernel = _kernel(psf, array.ndim - (channel_axis is not None))
    settings = Settings(
        kernel,
        quality,
        noise,
        strength,
        noise_model=noise_model,
        camera=camera,
        keep_bad_pixels=keep_bad_pixels,
        z_aspect=_z_aspect(spacing, kernel),
    )
    find = axes.find_volume_channels if kernel.ndim == 3 else axes.find_channel_axis
    axis = find(array.shape, channel_axis)
    planes = axes.channels_first(array, axis)
    if axes.is_lazy(array):
        from deblur.imaging.tiling.lazy import restore_lazily

        lazy, calibration = restore_lazily(planes, settings)
        level, photons = calibration.noise.compute, calibration.photons.compute
        return Restoration(axes.like_input(lazy, axis), None, None, level, _photons=photons)
    if not axes.has_data(array):
        raise ValueError("the image has no finite pixel")
    restored = np.empty(array.shape, result_dtype(array.dtype))
    with serial_blas():
        tiled = TiledRestoration(planes, axes.channels_first(restored, axis).__setitem__, settings)
        run_here(tiled.tasks, workers or available_cores())
    result = sum_up(tiled, restored)
    if is_ruined(result):
        warnings.warn(result.status, stacklevel=2)
    return result
