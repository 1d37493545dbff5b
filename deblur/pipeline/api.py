"""`restore_file`: the `deblur restore` command as a function."""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from pathlib import Path

from deblur.files.psf.storage import PsfSource
from deblur.imaging.measure.noise_model import NoiseModel
from deblur.imaging.methods.settings import Quality
from deblur.limits import MAX_PIXELS, MAX_PSF_SIZE
from deblur.pipeline.batch import restore_files
from deblur.pipeline.listener import Listener
from deblur.pipeline.one_file import RestoredFile
from deblur.pipeline.options import Box, Options, PerChannel, SampleType


@dataclass
class _Recorder(Listener):
    """Keeps the messages. An error in the caller's callback cancels the work, and is kept too."""

    callback: Callable[[float], object] | None
    cancel: threading.Event | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None

    def note(self, line: str) -> None:
        self.notes.append(line)

    def warn(self, line: str) -> None:
        self.warnings.append(line)

    def progress(self, done: float, total: float) -> None:
        if self.callback is not None and self.error is None:
            try:
                self.callback(done / total)
            except Exception as error:
                self.error = error

    def checkpoint(self) -> None:
        if self.error is not None or (self.cancel is not None and self.cancel.is_set()):
            raise CancelledError


def restore_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    psf: PsfSource | Sequence[PsfSource] = "auto",
    psf_oversampling: float | None = None,
    estimate_from: Box | None = None,
    na: float | None = None,
    wavelength: PerChannel = None,
    immersion_index: float | None = None,
    pixel: float | None = None,
    z_step: float | None = None,
    sample_index: float | None = None,
    depth: float | None = None,
    pinhole: PerChannel = None,
    excitation: PerChannel = None,
    quality: Quality = "fast",
    noise: float | None = None,
    strength: float = 1.0,
    noise_model: NoiseModel = "auto",
    camera: tuple[float, float, float] | None = None,
    keep_bad_pixels: bool = False,
    linear: bool = False,
    dtype: SampleType = "same",
    crop: Box | None = None,
    figure: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    max_pixels: int = MAX_PIXELS,
    max_psf_size: int = MAX_PSF_SIZE,
    progress: Callable[[float], object] | None = None,
    cancel: threading.Event | None = None,
) -> RestoredFile:
    """Deblur a file, and write the same bytes as ``deblur restore`` does.

    The result is written whole or not at all, and never over an input. Nothing is printed: the
    command's warnings are issued as `UserWarning`.

    Parameters
    ----------
    input
        A picture in any format that the command reads.
    output
        A file, or a folder. By default STEM-deblurred, beside the input.
    psf
        A SPEC such as ``"disk:3"``, a path, an array, ``"widefield"``, ``"confocal"`` or
        ``"estimate"``; or a list of these, one for each channel. ``"auto"`` uses a stack's stated
        optics, and otherwise estimates. An array is treated as a file that holds it would be, so a
        picture of a bead loses its background. With a 3-D PSF, stacks are restored as volumes.
    psf_oversampling
        How many of the PSF's pixels span one of the picture's. By default the two files say.
    estimate_from
        (x, y, width, height) of the one region in which to estimate the blur.
    na, wavelength, immersion_index, pixel, z_step, sample_index, depth, pinhole, excitation
        As for `confocal_psf`. They supply or override the file's metadata. The wavelengths and
        the pinhole may have a value for each channel.
    quality, noise, strength, noise_model, camera, keep_bad_pixels, workers
        As for `restore`.
    linear
        Work in linear light, for sRGB photographs.
    dtype
        The result's sample type. ``"float32"`` keeps the input's units, with nothing rounded or
        clipped; between integer types, white stays white.
    crop
        (x, y, width, height) of the one region to restore and write.
    figure
        Also save before and after, with the PSF, to this file.
    overwrite, skip_existing
        Replace an output that exists, or leave it and do nothing. By default it is an error.
    scheduler
        The address of a dask.distributed cluster to run the tiles on.
    max_pixels, max_psf_size
        Refuse a file with more pixels, or a PSF with a longer side.
    progress
        Called with the share that is done, from 0 to 1, on any thread but on one at a time.
    cancel
        Set it from any thread to stop the work, with nothing written.

    Raises
    ------
    ValueError, OSError
        If an argument or a file is unusable. The message names it.
    concurrent.futures.CancelledError
        If `cancel` was set.
    RuntimeError
        For a bug in deblur. Its ``__cause__`` holds the traceback.
    """
    options = Options(
        psf=psf,
        psf_oversampling=psf_oversampling,
        estimate_from=estimate_from,
        na=na,
        wavelength=wavelength,
        immersion_index=immersion_index,
        pixel=pixel,
        z_step=z_step,
        sample_index=sample_index,
        depth=depth,
        pinhole=pinhole,
        excitation=excitation,
        quality=quality,
        noise=noise,
        strength=strength,
        noise_model=noise_model,
        camera=camera,
        keep_bad_pixels=keep_bad_pixels,
        linear=linear,
        dtype=dtype,
        crop=crop,
        figure=None if figure is None else Path(figure),
        overwrite=overwrite,
        skip_existing=skip_existing,
        workers=workers,
        scheduler=scheduler,
        max_pixels=max_pixels,
        max_psf_size=max_psf_size,
    )
    source, recorder = Path(input), _Recorder(progress, cancel)
    if source.is_dir():
        raise ValueError(f"{source} is a folder; call restore_file on each of its pictures")
    try:
        summary = restore_files(
            [source], None if output is None else os.fspath(output), options, recorder
        )
    except CancelledError:
        if recorder.error is None:
            raise
    if recorder.error is not None:
        raise recorder.error
    if progress is not None:
        progress(1.0)
    for warning in recorder.warnings:
        warnings.warn(warning, stacklevel=2)
    (result,) = summary.written + summary.skipped
    return replace(result, notes=tuple(recorder.notes), warnings=tuple(recorder.warnings))
