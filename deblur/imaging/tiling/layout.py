"""Which tiles a picture is restored in, with which settings, and how they are joined."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from deblur.imaging.arrays.types import Region, Where
from deblur.imaging.methods.settings import Settings
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.defocus import disk_or_point
from deblur.imaging.psf.field import PsfField, check_frame
from deblur.imaging.tiling.blending import Writer
from deblur.imaging.tiling.patches import cut_patches
from deblur.imaging.tiling.tiles import Tile, cut, overlap

_FADED = 0.6  # The share of the overlap that fades on each side of a seam, where tiles disagree.


def _shared(region: Region, kept: Region) -> tuple[Region, Region]:
    """Return what two regions share, as a part of the first and as a part of the second."""
    spans = [
        (start := max(a.start, b.start), max(min(a.stop, b.stop), start))
        for a, b in zip(region, kept, strict=True)
    ]
    first, second = (
        tuple(
            slice(a - part.start, b - part.start) for (a, b), part in zip(spans, own, strict=True)
        )
        for own in (region, kept)
    )
    return first, second


class Tiling(NamedTuple):
    tiles: list[Tile]
    fades: tuple[int, ...]
    """How far neighbours fade into each other on each side of a seam, along each axis."""
    kept: Region
    """The part of what the tiles write that is wanted."""

    @classmethod
    def of(cls, shape: tuple[int, ...], settings: Settings, region: Region | None = None) -> Self:
        region = region or tuple(slice(0, size) for size in shape)
        if isinstance(field := settings.varying, PsfField):
            check_frame(field, shape)
            return cls(*cut_patches(shape, field, region, settings.reach), region)
        reach, faded = settings.reach, _FADED * bool(len(shape) == 3 or settings.defocus)
        fades = tuple(int(faded * extra) for extra in overlap(reach))
        whole = tuple(slice(0, part.stop - part.start) for part in region)
        return cls(cut(shape, reach, region), fades, whole)

    def wanted(self, tile: Tile) -> Tile:
        """Return a tile with only that part of its core which is kept."""
        own, write = _shared(tile.write, self.kept)
        pairs = zip(tile.core, own, strict=True)
        core = tuple(slice(core.start + part.start, core.start + part.stop) for core, part in pairs)
        return Tile(tile.read, core, write)

    def cropping(self, write: Writer) -> Writer:
        """Return a writer that passes on only what is kept."""

        def cropped(where: Where, values: NDArray[Any]) -> None:
            own, there = _shared(where[1:], self.kept)
            if (part := values[:, *own]).size:
                write((where[0], *there), part)

        return cropped


def settings_of(tile: Tile, settings: Settings) -> Settings:
    """Return the settings with the blur that this tile has."""
    if defocus := settings.defocus:
        # The typical disk sets the priors' weights, and the scale of the check.
        return replace(
            settings, psf=disk_or_point(defocus.typical), varying=defocus.within(tile.read)
        )
    if not isinstance(settings.varying, PsfField):
        return settings
    pairs = zip(tile.read, tile.core, strict=True)
    middle = (read.start + (core.start + core.stop - 1) / 2 for read, core in pairs)
    return replace(settings, psf=prepare_psf(settings.varying.at(*middle)), varying=None)
