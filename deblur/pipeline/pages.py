"""The restoration of a picture that was read from a file, part by part and in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from deblur.files.picture import Page, Picture, Pixels
from deblur.files.samples import depth
from deblur.imaging.arrays.types import Region, Source
from deblur.imaging.estimate.result import advised
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.methods.settings import Settings
from deblur.imaging.psf import extent
from deblur.imaging.psf.defocus import DefocusMap
from deblur.imaging.result import Restoration, sum_up
from deblur.imaging.tiling.tasks import TiledRestoration, TileTask
from deblur.options.files import Options
from deblur.pipeline.estimating import is_linear
from deblur.pipeline.part_light import PartLight
from deblur.pipeline.parts import Part

_WORTH_A_WARNING = 0.05  # The share of a picture that failed the check.


def _check_fit(picture: Picture, part: Part) -> None:
    """A 3-D PSF may be larger than its stack: its haze is."""
    pages = [picture.pages[page].colour for page in part.pages]
    if len({(page.shape, page.dtype) for page in pages}) > 1:
        raise ValueError("its pages differ in size or type, so they are no volume for a 3-D PSF")
    if part.psf is not None and part.psf.ndim == 2 and not isinstance(part.varying, DefocusMap):
        (rows, columns), (height, width) = pages[0].shape[:2], extent(part.psf)
        if height > rows or width > columns:
            raise ValueError(
                f"the PSF ({width}x{height}, from --psf) is too large for "
                f"the {columns}x{rows} picture"
            )


def _region(page: Page, crop: Region | None) -> Region:
    """Return the part of the page to restore, once the crop is known to fit it."""
    rows, columns = page.colour.shape[:2]
    if crop and (crop[0].stop > rows or crop[1].stop > columns):
        raise ValueError(f"--crop reaches outside the {columns}x{rows} picture")
    return crop or (slice(0, rows), slice(0, columns))


def _around(picture: Picture, parts: Sequence[Part], page: int) -> tuple[Picture, list[Part], int]:
    """Keep the parts that hold this page, and their pages. Return the page's new number too."""
    parts = [part for part in parts if page in part.pages]
    kept = sorted({page for part in parts for page in part.pages})
    parts = [part._replace(pages=list(map(kept.index, part.pages))) for part in parts]
    return replace(picture, pages=[picture.pages[page] for page in kept]), parts, kept.index(page)


def _blank(picture: Picture, regions: list[Region], options: Options) -> Picture:
    """Return a copy of these regions in the result's sample type, to be overwritten."""
    typed = (
        picture if options.dtype == "same" else depth.converted(picture, np.dtype(options.dtype))
    )
    pages = [
        Page(colour[region].copy(), None if alpha is None else alpha[region])
        for (colour, alpha), region in zip(typed.pages, regions, strict=True)
    ]
    crop = options.region
    return replace(typed, pages=pages, origin=(crop[0].start, crop[1].start) if crop else None)


def _blank_map(result: Picture) -> Picture:
    """Return floats with the result's pages and axes, all unobserved."""
    floats = depth.converted(result, np.dtype(np.float32))
    pages = [
        Page(np.full(colour.shape, np.nan, np.float32), alpha) for colour, alpha in floats.pages
    ]
    return replace(floats, pages=pages, no_data=None)


def _settings(options: Options, part: Part, noise_scale: float, picture: Picture) -> Settings:
    """Return the solver's share of the options, for light of which one sample is `noise_scale`."""
    noise = None if options.noise is None else options.noise * noise_scale
    # Undoing a photograph's gamma makes its noise grow with the light, but not as photons do.
    model = "gaussian" if options.linear and options.model == "auto" else options.noise_model
    changes = {"z_aspect": part.z_aspect, "varying": part.varying} | advised(options, part.estimate)
    changes |= {"tone_curve": "none"} if is_linear(picture, options) else {}
    changes["lossy"] = picture.is_finished
    assert part.psf is not None
    return Settings.of(options, part.psf, noise=noise, noise_model=model, **changes)


class PictureRestoration:
    """`result` is the restored picture, in the samples asked for, once all `tasks` have run.

    A part with no PSF stays as it was.

    For a preview, `only` names a page. `result` then holds just that page, or its volume, and
    `page` is its place there. `calibrate` may stand in for the measuring of each part, given its
    number, so as to use what an earlier preview measured.
    """

    def __init__(
        self,
        picture: Picture,
        parts: Sequence[Part],
        options: Options,
        only: int | None = None,
        calibrate: Callable[[int, Source, Settings], list[Calibration]] | None = None,
        light_of: Callable[..., PartLight] = PartLight,
    ) -> None:
        self.page = 0
        if only is not None:
            picture, parts, self.page = _around(picture, parts, only)
        for part in parts:
            _check_fit(picture, part)
        self._parts = [part for part in parts if part.psf is not None]
        self.psf = next((part.psf for part in parts if part.psf is not None), np.ones((1, 1)))
        self._tiled: list[tuple[TiledRestoration, float]] = []
        regions = [_region(page, options.region) for page in picture.pages]
        self.result, self.account = _blank(picture, regions, options), depth.LightAccount()
        self.notes = []
        if self.result.gain != 1:
            self.notes.append(f"in {options.dtype}, {depth.describe(picture, self.result)}")
        self.residuals = _blank_map(self.result) if options.residual_map else None
        for index, part in enumerate(self._parts):
            assert part.psf is not None
            pages, samples, deep = part.pages, part.samples, part.psf.ndim == 3
            light = light_of(picture, pages, samples, options.linear, deep)
            scale, store = light.noise_scale(), partial(light.store, self.result, self.account)
            region = (slice(0, len(pages)),) * deep + regions[pages[0]]
            settings = _settings(options, part, scale, picture)
            calibration = calibrate(index, light, settings) if calibrate else None
            to_map = partial(light.store_plain, self.residuals) if self.residuals else None
            tiled = TiledRestoration(light, store, settings, region, calibration, to_map)
            self._tiled.append((tiled, scale))
        self._volumes = [part for part in self._parts if len(part.pages) > 1]
        self._figure = None
        if options.figure and self._volumes:
            from deblur.pipeline.sections import VolumeFigure

            self._figure = VolumeFigure(self.result, self._volumes)
        self._before = self.result.pages[0].colour.copy() if options.figure else None
        self.tasks: list[TileTask] = [task for tiled, _ in self._tiled for task in tiled.tasks]

    def _before_and_after(self) -> tuple[Pixels, Pixels]:
        """Return the first page, both times on the result's scale."""
        assert self._before is not None
        before, after = self._before, self.result.pages[0].colour
        seen = depth.observed(after, self.result.no_data)
        if seen.all():
            return before, after
        return np.where(seen, before, np.nan), np.where(seen, after, np.nan)

    def save_figure(self, path: Path) -> None:
        from deblur.figures.plane import save_figure

        if self._figure:
            self._figure.save(path)
        else:
            own = ((part.psf, part.varying) for part in self._parts if part.pages == [0])
            psf, varying = next(own, (np.ones((1, 1)), None))
            assert psf is not None
            save_figure(path, *self._before_and_after(), psf, varying)

    def extent(self) -> str:
        """Return how much was restored, as ", 3 pages". It is empty for one page."""
        flat = len({part.pages[0] for part in self._parts if len(part.pages) == 1})
        words = f", {flat} page{'s' * (flat > 1)}" if flat > (not self._volumes) else ""
        if count := len(self._volumes):
            words += f", {count} volume{'s' * (count > 1)} of {len(self._volumes[0].pages)} planes"
        return words

    def warnings(self) -> list[str]:
        """Return the reasons to doubt the result."""
        unsettled = [outcome for outcome in self.outcomes() if not outcome.converged]
        worst = max(unsettled, key=lambda outcome: outcome.misfit or 0, default=None)
        return ([worst.status] if worst else []) + self.checks(large=True)

    def checks(self, large: bool) -> list[str]:
        """Say what the check found in the worst part, if that is a `large` share of it, or not."""
        worst = max(self.outcomes(), key=lambda outcome: outcome.failed_share or 0, default=None)
        if (
            worst is None
            or not worst.check
            or ((worst.failed_share or 0) > _WORTH_A_WARNING) != large
        ):
            return []
        return [worst.check]

    def outcomes(self) -> list[Restoration]:
        """Return how each part's solve ended, with its noise in the file's units and no image."""
        return [sum_up(tiled, unit=scale) for tiled, scale in self._tiled]
