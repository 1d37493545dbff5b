"""Choose the sections of a stack that --figure shows, and keep them as they were."""

from pathlib import Path

import numpy as np

from deblur.figures.volume import Sections, save_volume_figure, telling_place
from deblur.files.picture import Picture, Pixels
from deblur.files.samples.depth import observed
from deblur.imaging.psf.geometry import z_aspect_of
from deblur.pipeline.parts import Part

_MOST_CHANNELS = 6


class VolumeFigure:
    """Make it while `picture` still holds the input. It shows each channel's first volume."""

    def __init__(self, picture: Picture, volumes: list[Part]) -> None:
        firsts = {part.channel: part for part in reversed(volumes)}
        self._picture = picture
        self._parts = [firsts[channel] for channel in sorted(firsts)[:_MOST_CHANNELS]]
        self._places = [telling_place(self._planes(part)) for part in self._parts]
        self._before = list(map(self._cut, self._parts, self._places))

    def _planes(self, part: Part) -> list[Pixels]:
        return [self._picture.pages[page].colour[..., part.samples] for page in part.pages]

    def _cut(self, part: Part, place: tuple[int, int]) -> list[Pixels]:
        planes, no_data = self._planes(part), self._picture.no_data
        cuts = planes[place[0]], np.array([plane[place[1]] for plane in planes])
        return [np.where(observed(cut, no_data), cut, np.nan).mean(axis=2) for cut in cuts]

    def save(self, path: Path) -> None:
        channels = []
        for part, place, before in zip(self._parts, self._places, self._before, strict=True):
            assert part.psf is not None
            across, down = zip(before, self._cut(part, place), strict=True)
            z_aspect = z_aspect_of(part.psf, part.z_aspect)
            channels.append(Sections(part.channel, *place, across, down, part.psf, z_aspect))
        save_volume_figure(path, channels)
