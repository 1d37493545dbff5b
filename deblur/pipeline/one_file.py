"""One file: read it and find its PSF, and once its tasks have run, write it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from deblur.files.writing import check_holds, write_picture
from deblur.imaging.estimate.result import PsfEstimate
from deblur.imaging.measure.camera import Camera
from deblur.imaging.psf import Psf
from deblur.options.files import Options
from deblur.pipeline import streaming
from deblur.pipeline.choosing import choose_psf, open_picture
from deblur.pipeline.given import Given
from deblur.pipeline.listener import Listener
from deblur.pipeline.pages import PictureRestoration
from deblur.pipeline.report import describe_noise


@dataclass(frozen=True, eq=False)
class RestoredFile:
    """What `restore_file` wrote. It can be passed wherever a path can.

    Attributes
    ----------
    path
        The result.
    status
        ``"restored"``; ``"unchanged"`` if no blur was found; or ``"skipped"`` if the result
        existed and `skip_existing` was set.
    psf, noise, converged
        The kernel used (the first, if the channels have their own), the noise level in the file's
        units (the median over its pages), and whether every page settled. None unless the picture
        was restored.
    estimate
        What was found, if the PSF was estimated.
    notes, warnings
        The lines that the command would print.
    noise_model, camera, bad_pixels, border_pixels
        As in a `Restoration`. The camera is that of the page with the median gain.
    """

    path: Path
    status: str
    psf: Psf | None = field(default=None, repr=False)
    noise: float | None = None
    converged: bool | None = None
    estimate: PsfEstimate | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    noise_model: str | None = None
    camera: Camera | None = None
    bad_pixels: int = 0
    border_pixels: int = 0

    def __fspath__(self) -> str:
        return str(self.path)


class OpenFile:
    """A file that has been read and cut into `tasks`. With no PSF given, its own is estimated."""

    def __init__(
        self,
        source: Path,
        output: Path,
        given: Given,
        options: Options,
        listener: Listener,
    ) -> None:
        self.source, self.output = source, output
        self._figure, self._map, self._listener = options.figure, options.residual_map, listener
        lazy = streaming.streams(source, output, options)
        picture = (
            streaming.open_lazily(source, options)
            if lazy
            else open_picture(source, options, listener)
        )
        check_holds(output, picture, options.region)
        if self._map:
            check_holds(self._map, picture, options.region)
        seen = streaming.glimpse(picture, options) if lazy else None
        chosen = choose_psf(source, picture, given, options, listener, seen)
        self._estimate = chosen.estimate
        self._streamed = None
        if lazy:
            self._streamed = streaming.StreamedRestoration(picture, chosen.parts, options, output)
        self._restoration = self._streamed or PictureRestoration(picture, chosen.parts, options)
        for note in self._restoration.notes:
            listener.note(f"{source}: {note}")
        self.tasks = self._restoration.tasks

    def close(self) -> None:
        """Remove whatever was written of a result that is not whole."""
        if self._streamed:
            self._streamed.discard()

    def write(self) -> RestoredFile:
        """Write the result and its figure, and say so."""
        done, output, listener = self._restoration, self.output, self._listener
        lost = self._streamed.save() if self._streamed else write_picture(output, done.result)
        # Whoever has a JPEG expects its whites to clip, and has no use for floats.
        for warning in lost + ([] if done.result.is_finished else done.account.warnings()):
            listener.warn(f"{output}: {warning}")
        if self._figure:
            done.save_figure(self._figure)
        if done.residuals:
            write_picture(self._map, done.residuals)
        outcomes = done.outcomes()
        if not outcomes:
            listener.note(f"{self.source} -> {output} (unchanged)")
            if self._map:
                listener.warn(f"{self._map}: nothing was restored, so the map is all NaN")
            return RestoredFile(output, "unchanged", estimate=self._estimate)
        for warning in done.warnings():
            listener.warn(f"{output}: {warning}")
        noise = float(np.median([outcome.noise for outcome in outcomes]))
        how = f"(noise {noise:.3g}{done.extent()}), {describe_noise(outcomes)}"
        listener.note(f"{self.source} -> {output} {how}")
        for line in done.checks(large=False):
            listener.note(f"{output}: {line}")
        cameras = sorted(outcome.camera for outcome in outcomes if outcome.camera)
        return RestoredFile(
            output,
            "restored",
            done.psf,
            noise,
            all(outcome.converged for outcome in outcomes),
            self._estimate,
            noise_model="photon" if cameras else "gaussian",
            camera=cameras[len(cameras) // 2] if cameras else None,
            bad_pixels=sum(outcome.bad_pixels or 0 for outcome in outcomes),
            border_pixels=sum(outcome.border_pixels or 0 for outcome in outcomes),
        )
