"""The before-and-after figure of a volume: one XY and one XZ section of each channel."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from deblur.figures.stretch import Stretch
from deblur.files.atomic import atomic_write
from deblur.files.picture import Pixels
from deblur.imaging.psf import Psf

_INCHES = 5.0
_PSF_GAMMA = 0.3


class Sections(NamedTuple):
    """One channel. Each pair is before and after."""

    channel: int
    plane: int
    row: int
    across: tuple[Pixels, Pixels]
    """XY."""
    down: tuple[Pixels, Pixels]
    """XZ."""
    psf: Psf
    z_aspect: float
    """In pixels."""


def telling_place(planes: list[Pixels]) -> tuple[int, int]:
    """Return the plane with the most contrast, and its row with the most, away from the edges."""
    step = max(planes[0].shape[1] // 256, 1)
    contrasts = [np.nan_to_num(plane[::step, ::step]).std(dtype=float) for plane in planes]
    plane = int(np.argmax(contrasts))
    rows = np.nan_to_num(planes[plane]).std(axis=(1, 2), dtype=float)
    edge = len(rows) // 10
    return plane, edge + int(ndimage.uniform_filter1d(rows, 3)[edge : len(rows) - edge].argmax())


def save_volume_figure(path: Path, channels: list[Sections]) -> None:
    """Before and after each have their own stretch, since light that was haze is now in peaks."""
    heights = []
    for each in channels:
        (rows, columns), planes = each.across[0].shape, len(each.down[0])
        heights += [np.clip(size / columns, 0.15, 1.5) for size in (rows, planes * each.z_aspect)]
    figure = Figure((12, _INCHES * sum(heights) + 0.4 * len(heights)), layout="constrained")
    grid = figure.subplots(len(heights), 3, width_ratios=(5, 5, 1.6), height_ratios=heights)
    for c, each in enumerate(channels):
        top, bottom = grid[2 * c : 2 * c + 2]
        channel = f", channel {each.channel + 1}" * (len(channels) > 1)
        for k, name in enumerate(("Before", "After")):
            stretch = Stretch.measure(np.r_[each.across[k], each.down[k]])
            top[k].imshow(stretch(each.across[k]), cmap="gray", vmin=0, vmax=1)
            top[k].set_title(f"{name}{channel}: XY at plane {each.plane + 1}")
            bottom[k].imshow(
                stretch(each.down[k]), cmap="gray", vmin=0, vmax=1, aspect=each.z_aspect
            )
            bottom[k].set_title(f"{name}{channel}: XZ at row {each.row}")
        shown = np.maximum(each.psf / each.psf.max(), 0) ** _PSF_GAMMA
        planes, rows, columns = shown.shape
        top[2].imshow(shown[planes // 2], cmap="magma", vmin=0, vmax=1)
        top[2].set_title(f"PSF, {columns}×{rows}×{planes}")
        bottom[2].imshow(shown[:, rows // 2], cmap="magma", vmin=0, vmax=1, aspect=each.z_aspect)
    for axes in grid.flat:
        axes.set_axis_off()
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
