"""Divide a picture into the parts that one PSF restores: pages or volumes, channel by channel."""

from typing import NamedTuple

from deblur.files.axes import Spacing
from deblur.files.picture import Picture
from deblur.imaging.estimate.result import PsfEstimate
from deblur.imaging.psf import Psf
from deblur.imaging.psf.varying import Varying


class Part(NamedTuple):
    """One page, or with a 3-D PSF the pages of one volume in order of depth."""

    pages: list[int]
    psf: Psf | None
    """None leaves the part as it is."""
    samples: slice = slice(None)
    """Which of each page's own channels."""
    z_aspect: float | None = None
    """The distance between planes in pixels, if it is known."""
    channel: int = 0
    estimate: PsfEstimate | None = None
    """What the PSF came from. It may say how to restore."""
    varying: Varying | None = None
    """A blur that changes over the frame, and is used in place of `psf`."""


class Channel(NamedTuple):
    """One channel of one series, at all its times."""

    series: int
    number: int
    total: int
    """How many channels the series has, on its C axis and inside its pages."""
    stacks: list[list[int]]
    """For each time, its pages in order of depth."""
    samples: slice
    spacing: Spacing
    named_depth: bool
    """Whether the file says that the stacks run along z."""

    @property
    def pages(self) -> list[int]:
        return [page for stack in self.stacks for page in stack]

    @property
    def deep(self) -> bool:
        return len(self.stacks[0]) > 1

    def parts(self, psf: Psf | None) -> list[Part]:
        if psf is None or psf.ndim == 2:
            return [Part([page], psf, self.samples, None, self.number) for page in self.pages]
        z, pixel = self.spacing.z, self.spacing.x
        z_aspect = z / pixel if z and pixel else None
        return [Part(stack, psf, self.samples, z_aspect, self.number) for stack in self.stacks]


def channels_of(picture: Picture, split_colour: bool, split_bands: bool) -> list[Channel]:
    """List the channels. Those inside a page stay together, unless they are to be split.

    Three samples in a page are colour, and any other number are bands.
    """
    channels, first = [], 0
    for series, run in enumerate(picture.series):
        grid = run.grid("Z" if "Z" in run.axes else "I") + first
        first += grid.size
        counts = {picture.pages[page].colour.shape[2] for page in grid.flat}
        inside = max(counts)
        split = len(counts) == 1 and (split_colour if inside == 3 else split_bands)
        samples = [slice(s, s + 1) for s in range(inside)] if split else [slice(None)]
        count = grid.shape[1] * len(samples)
        for number in range(count):
            c, s = divmod(number, len(samples))
            stacks, named = grid[:, c].tolist(), "Z" in run.axes
            channels.append(Channel(series, number, count, stacks, samples[s], run.spacing, named))
    return channels
