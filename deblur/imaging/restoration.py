"""`restore`: deblur a picture whose PSF is known."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deblur import _checks
from deblur.imaging.arrays import axes
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import ThreadPool, serial_blas
from deblur.imaging.arrays.types import Planes, Source, result_dtype
from deblur.imaging.estimate.defocus import estimate_defocus
from deblur.imaging.estimate.result import PsfEstimate, advised, varying_of
from deblur.imaging.measure.given_kernel import kernel_of_array
from deblur.imaging.methods.settings import Settings
from deblur.imaging.psf import Psf, prepare_psf, sharpest_plane
from deblur.imaging.psf.field import PsfField, central_psf
from deblur.imaging.psf.spec import parse_spec, spec_doubt
from deblur.imaging.psf.varying import Varying
from deblur.imaging.result import Restoration, is_ruined, photons_of, sum_up
from deblur.imaging.tiling.scheduling import run_here
from deblur.imaging.tiling.tasks import TiledRestoration
from deblur.limits import MAX_PSF_SIZE, Limits
from deblur.options.arrays import ArrayOptions, taking
from deblur.options.fields import from_keywords
from deblur.options.files import DEFOCUS, keyword

_AnyPsf = ArrayLike | PsfEstimate | PsfField | str


def _varying(psf: _AnyPsf, planes: Source, workers: int | None) -> Varying | None:
    if keyword(psf) == DEFOCUS:
        with serial_blas(), ThreadPool(available_cores(workers)) as threads:
            return estimate_defocus(planes, threads)
    field, doubt = varying_of(psf, planes.shape[1:])
    if doubt:
        warnings.warn(doubt, stacklevel=3)
    return field


def _kernel(psf: _AnyPsf, shape: tuple[int, ...], channel_axis: int | None) -> Psf:
    """Prepare a PSF for an image of this shape."""
    if keyword(psf) == DEFOCUS:
        return np.ones((1, 1))
    if isinstance(psf, PsfField):
        return central_psf(psf)
    if isinstance(psf, PsfEstimate):
        array, remarks = np.asarray(psf.psf), list[str | None]()
    elif isinstance(psf, str):
        array = parse_spec(psf, Limits(side=MAX_PSF_SIZE, has_flags=False), "psf", "an array")
        remarks = [spec_doubt(psf)]
    else:
        array, remarks = kernel_of_array(np.asarray(psf), shape, channel_axis)
    kernel = prepare_psf(array, max(array.ndim, 2))
    for remark in filter(None, remarks):
        warnings.warn(remark, stacklevel=3)
    if kernel.ndim == 2 or len(shape) - (channel_axis is not None) > 2:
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


def _in_own_layout(
    denoiser: Callable[..., Any], axis: int | None, channels: int, planes: Planes, sigma: float
) -> Planes:
    """Call a user's denoiser. Channels that are all alike are solved as one, but shown as many."""
    picture = np.array(axes.like_input(planes.repeat(channels // len(planes), 0), axis), order="C")
    clean = np.asarray(denoiser(picture, sigma))
    if clean.shape != picture.shape or clean.dtype.kind != "f":
        found = f"{clean.dtype} of shape {clean.shape}"
        raise ValueError(f"the denoiser must return floats of shape {picture.shape}, not {found}")
    if not np.isfinite(clean).all():
        raise ValueError("the denoiser must return finite values, and gave NaN or infinity")
    return axes.channels_first(clean, axis).reshape(-1, *planes.shape).mean(0, np.float32)


@taking(ArrayOptions)
def restore(image: ArrayLike, psf: _AnyPsf, **options: Any) -> Restoration:
    """Remove a known blur from a picture or a volume.

    Parameters
    ----------
    image
        A NumPy or Dask array of any real type and range. NaN and infinite pixels are unobserved,
        and are filled in. It is never changed. A Dask array uses its own scheduler's cores.
    psf
        A 2-D convolution kernel, centred at index ``size // 2``, which is normalised for you; a
        `PsfField`; a `PsfEstimate`; or a SPEC such as ``"disk:3"``. With a 3-D kernel, or a z
        stack of beads, `image` is a volume: (depth, rows, columns). ``"defocus"`` measures a disk's
        radius at each place, for which a Dask array is read at once.
    {options}

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.
    """
    chosen, array = from_keywords(ArrayOptions, "restore", options), axes.as_array(image)
    kernel = _kernel(psf, array.shape, chosen.channel_axis)
    find = axes.find_volume_channels if kernel.ndim == 3 else axes.find_channel_axis
    z_aspect, axis = _z_aspect(chosen.spacing, kernel), find(array.shape, chosen.channel_axis)
    planes, denoiser = axes.channels_first(array, axis), chosen.denoiser
    if denoiser is not None:
        denoiser = partial(_in_own_layout, denoiser, axis, len(planes))
    varying = _varying(psf, planes, chosen.workers)
    changes = {"z_aspect": z_aspect, "denoiser": denoiser, "varying": varying}
    settings = Settings.of(chosen, kernel, **changes, **advised(chosen, psf))
    if axes.is_lazy(array):
        from dask import delayed

        from deblur.imaging.tiling.lazy import restore_lazily

        *lazy, calibrations = restore_lazily(planes, settings)
        picture, residuals = (axes.like_input(each, axis) for each in lazy)
        noise, photons = calibrations[0].noise.compute, delayed(photons_of)(calibrations).compute
        return Restoration(
            picture,
            None,
            None,
            noise,
            _photons=photons,
            residual_map=residuals,
            kept_hot_pixels=settings.keeps_hot_pixels,
        )
    if not axes.has_data(array):
        raise ValueError("the image has no finite pixel")
    outputs = np.empty(array.shape, result_dtype(array.dtype)), np.empty(array.shape, np.float32)
    write, write_residuals = (axes.channels_first(each, axis).__setitem__ for each in outputs)
    with serial_blas():
        tiled = TiledRestoration(planes, write, settings, write_residuals=write_residuals)
        run_here(tiled.tasks, available_cores(chosen.workers))
    result = sum_up(tiled, *outputs)
    if is_ruined(result):
        warnings.warn(result.status, stacklevel=2)
    return result
