"""Restore the region in view, as --crop would, and keep the latest results."""

import math
import secrets
import threading
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple, TypeVar

from deblur.files.picture import Picture
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import serial_blas
from deblur.imaging.arrays.types import Source
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.settings import Settings
from deblur.imaging.tiling.scheduling import Monitor, run_here
from deblur.imaging.tiling.tasks import TileTask
from deblur.options.files import Box, Options
from deblur.pipeline.listener import Listener
from deblur.pipeline.pages import PictureRestoration
from deblur.pipeline.parts import Part
from deblur.pipeline.report import describe_noise
from deblur.view.jobs import Json

MOST_PIXELS = 1_200_000
"""Of one preview: a laptop's window at full size."""
_MOST_VOXELS, _LEAST_PIXELS = 2_000_000, 32 * 32
_KEPT_PREVIEWS, _KEPT_CALIBRATIONS, _KEPT_WINDOWS = 3, 256, 4
SOLVER_OPTIONS = {"strength", "quality", "resolution", "dtype", "crop"}
"""Nothing that is measured on the picture depends on these."""


_Kept = TypeVar("_Kept")


def _recall(kept: dict[object, _Kept], key: object, make: Callable[[], _Kept], most: int) -> _Kept:
    """Return what is kept under this key, or make it. The oldest makes room."""
    if key not in kept:
        kept[key] = make()
        if len(kept) > most:
            del kept[next(iter(kept))]
    return kept[key]


def options_key(options: Options, leaving_out: set[str]) -> tuple[object, ...]:
    return tuple(getattr(options, f.name) for f in fields(options) if f.name not in leaving_out)


def most_pixels(part: Part) -> int:
    """Return the largest region for a preview. All planes of a volume are restored together."""
    return max(min(_MOST_VOXELS // len(part.pages), MOST_PIXELS), _LEAST_PIXELS)


class Preview(NamedTuple):
    result: Picture
    pages: list[int]
    """Which pages of the open picture it holds."""


class _Progress(Monitor):
    def __init__(self, listener: Listener, tasks: list[TileTask]) -> None:
        self._listener, self._lock = listener, threading.Lock()
        self._done, self._total = 0.0, sum(task.pixels for task in tasks)

    def advanced(self, task: TileTask, share: float) -> None:
        self._listener.checkpoint()
        with self._lock:
            self._done += share * task.pixels
            self._listener.progress(self._done, self._total)


class Previews:
    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        self._calibrations: dict[object, list[Calibration]] = {}
        self._windows: dict[object, Windows] = {}
        self._kept: dict[object, Preview] = {}

    def _calibrate(
        self, page: int, options: Options, part: int, light: Source, settings: Settings
    ) -> list[Calibration]:
        """A new strength needs no measuring, and a new PSF only some."""

        def measure() -> list[Calibration]:
            key = page, part, light.shape, options.linear
            return calibrate(
                _recall(self._windows, key, partial(Windows.of, light), _KEPT_WINDOWS), settings
            )

        key = page, part, options_key(options, SOLVER_OPTIONS)
        return _recall(self._calibrations, key, measure, _KEPT_CALIBRATIONS)

    def restore(
        self, parts: list[Part], options: Options, page: int, region: Box, listener: Listener
    ) -> Json:
        """Restore a region of this page, or of the volume that holds it."""
        options = replace(options, crop=region, dtype="same")
        own = [part for part in parts if page in part.pages]
        if not own:
            raise ValueError(f"there is no page {page}")
        if math.prod(region[2:]) > (most := max(map(most_pixels, own))):
            raise ValueError(f"a preview holds at most {most:,} pixels")
        pages = sorted({index for part in own for index in part.pages})
        measure = partial(self._calibrate, page, options)
        with serial_blas():
            work = PictureRestoration(self._picture, own, options, page, measure)
            if work.tasks:
                run_here(
                    work.tasks, available_cores(options.workers), _Progress(listener, work.tasks)
                )
        name, outcomes = secrets.token_hex(8), work.outcomes()
        _recall(self._kept, name, lambda: Preview(work.result, pages), _KEPT_PREVIEWS)
        notes = [f"noise {outcomes[0].noise:.3g}, {describe_noise(outcomes)}"] if outcomes else []
        notes += work.checks(large=False)
        return {"id": name, "pages": pages, "notes": notes, "warnings": work.warnings()}

    def find(self, name: str, page: int) -> Preview:
        preview = self._kept.get(name)
        if preview is None or page not in preview.pages:
            raise ValueError("that preview has been replaced, perhaps from another tab")
        return preview
