"""The open picture, with what has been found in it and the latest previews of it."""

import math
import secrets
from pathlib import PurePath
from typing import NamedTuple

from deblur.figures.stretch import Stretch
from deblur.files.picture import Page
from deblur.files.reading import split_hdu
from deblur.imaging.arrays.threads import serial_blas
from deblur.options.files import Box, Options, box_region
from deblur.pipeline.choosing import ChosenPsf, choose_psf, open_picture
from deblur.pipeline.given import read_given
from deblur.pipeline.listener import Listener
from deblur.view import display, findings
from deblur.view.jobs import Json, Messages
from deblur.view.previews import MOST_PIXELS, SOLVER_OPTIONS, Preview, Previews, options_key
from deblur.view.uploads import NamedFile

_DRAWN_PIXELS = 40_000_000  # More than any screen has.


class ChosenBlur(NamedTuple):
    chosen: ChosenPsf
    messages: Messages


class Document:
    def __init__(self, file: NamedFile, options: Options) -> None:
        self.id, self.file, self._messages = secrets.token_hex(8), file, Messages()
        self._version = self._version_on_disk()
        self.picture = open_picture(file.path, options, self._messages)
        self._blurs: dict[str, tuple[object, ChosenBlur]] = {}
        """The latest of each kind, so that trying a formula does not lose the estimate."""
        self._previews = Previews(self.picture)
        self._stretches: dict[tuple[int, int], Stretch] = {}

    def _version_on_disk(self) -> tuple[int, int]:
        status = split_hdu(self.file.path)[0].stat()
        return status.st_size, status.st_mtime_ns

    def check_unchanged(self) -> None:
        if self._version_on_disk() != self._version:
            raise ValueError(f"{self.file.name} has changed since it was opened; open it again")

    def lines(self, lines: list[str]) -> list[str]:
        """The page says once which file it is about, so a message need not."""
        return [line.removeprefix(f"{self.file.path}: ") for line in lines]

    def describe(self) -> Json:
        picture = self.picture
        return {
            "id": self.id,
            "name": PurePath(self.file.name).name,
            "format": picture.format,
            "dtype": picture.pages[0].colour.dtype.name,
            "shapes": [page.colour.shape for page in picture.pages],
            "series": [{"axes": run.axes, "shape": run.shape} for run in picture.series],
            "scientific": display.is_scientific(picture),
            "always_linear": picture.linear,
            "most_pixels": MOST_PIXELS,
            "optics": findings.describe_optics(picture),
            "notes": self.lines(self._messages.notes),
            "warnings": self.lines(self._messages.warnings),
        }

    def blur(self, options: Options, listener: Listener) -> ChosenBlur:
        """Return the PSF that the command would use, and what it would say of it."""
        kind = options.psf.partition(":")[0] if isinstance(options.psf, str) else "file"
        key = options_key(options, SOLVER_OPTIONS | {"noise_model"})
        if (known := self._blurs.get(kind)) and known[0] == key:
            return known[1]
        given, messages = read_given(options), Messages(listener)
        messages.notes += given.notes
        with serial_blas():
            chosen = choose_psf(self.file.path, self.picture, given, options, messages)
        blur = ChosenBlur(chosen, messages)
        self._blurs[kind] = key, blur
        return blur

    def _page(self, index: int) -> Page:
        if not 0 <= index < len(self.picture.pages):
            raise ValueError(f"there is no page {index}")
        return self.picture.pages[index]

    def preview(self, options: Options, page: int, region: Box, listener: Listener) -> Json:
        parts = self.blur(options, listener).chosen.parts
        found = self._previews.restore(parts, options, page, region, listener)
        preview, samples = self._previews.find(found["id"], page), self._page(page).colour.shape[2]
        channels = range(1 if samples == 3 else samples)
        return found | {"dimming": [self._dimming(preview, channel) for channel in channels]}

    def _dimming(self, preview: Preview, channel: int) -> float:
        """A volume's light is gathered from all its planes, and would burn out the display."""
        if len(preview.pages) == 1:
            return 1.0
        before = self._stretch(preview.pages[0], channel)
        after = display.measure_stretch(preview.result, list(range(len(preview.pages))), channel)
        return max(round((after.black + after.contrast - before.black) / before.contrast, 1), 1.0)

    def _stretch(self, page: int, channel: int) -> Stretch:
        volumes, shape = self.picture.volumes("ZI"), self._page(page).colour.shape
        planes = next(volume.pages for volume in volumes if page in volume.pages)
        alike = [index for index in planes if self._page(index).colour.shape == shape]
        if (key := (alike[0], channel)) not in self._stretches:
            self._stretches[key] = display.measure_stretch(self.picture, alike, channel)
        return self._stretches[key]

    def _adjusted(self, page: int, look: display.Look) -> Stretch | None:
        if not 0 <= look.channel < self._page(page).colour.shape[2]:
            raise ValueError(f"there is no channel {look.channel}")
        if not look.stretched:
            return None
        return self._stretch(page, look.channel).adjusted(look.faint, look.white)

    def before_png(self, page: int, region: Box, step: int, look: display.Look) -> bytes:
        (colour, alpha), where = self._page(page), box_region(region)
        part = Page(colour[where], None if alpha is None else alpha[where])
        if min(region) < 0 or min(region[2:]) < 1 or part.colour.shape[1::-1] != region[2:]:
            raise ValueError("the region is not inside the picture")
        if not 1 <= step <= max(colour.shape) or math.prod(region[2:]) > _DRAWN_PIXELS * step**2:
            raise ValueError("the step does not suit the region")
        return display.page_png(self.picture, part, look.channel, self._adjusted(page, look), step)

    def after_png(self, name: str, page: int, look: display.Look) -> bytes:
        preview, stretch = self._previews.find(name, page), self._adjusted(page, look)
        if stretch is not None:
            dimming = self._dimming(preview, look.channel)
            stretch = stretch._replace(contrast=stretch.contrast * dimming)
        restored = preview.result.pages[preview.pages.index(page)]
        return display.page_png(preview.result, restored, look.channel, stretch)
