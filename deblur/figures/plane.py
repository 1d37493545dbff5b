"""The before-and-after figure of `deblur restore --figure`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from skimage.measure import block_reduce

from deblur.figures.blur import Drawing
from deblur.figures.stretch import Stretch
from deblur.files.atomic import atomic_write
from deblur.files.picture import Pixels
from deblur.imaging.psf import Psf
from deblur.imaging.psf.defocus import DefocusMap
from deblur.imaging.psf.varying import Varying

_EXTENSIONS = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".tif", ".tiff", ".webp")
_LONGEST_SIDE = 1000


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in _EXTENSIONS:
        raise ValueError(f"--figure {path}: end the name in one of {', '.join(_EXTENSIONS)}")


def _reduced(colour: Pixels) -> NDArray[np.float64]:
    factor = min(-(-max(colour.shape[:2]) // _LONGEST_SIDE), *colour.shape[:2])
    rows, columns = (size // factor * factor for size in colour.shape[:2])
    small = block_reduce(colour[:rows, :columns], (factor, factor, 1), np.mean)
    return np.asarray(small if small.shape[2] == 3 else small.mean(axis=2), np.float64)


def save_figure(
    path: Path, before: Pixels, after: Pixels, psf: Psf, varying: Varying | None = None
) -> None:
    """Show both pictures on one grey scale, with the PSF, or the blur that varies, beside them.

    Eight bits are shown as they are. Deeper pictures get a stretch that lifts their faint light.
    """
    panels = {"Before": _reduced(before), "After": _reduced(after)}
    stretch = None if before.dtype == np.uint8 else Stretch.measure(panels["Before"])
    aspect = np.clip(before.shape[0] / before.shape[1], 0.3, 2)
    figure = Figure((14.5 if varying else 12, 5 * aspect + 0.45), layout="constrained")
    *pictures, kernel = figure.subplots(1, 3, width_ratios=(5, 5, 4 if varying else 1.6))
    for axes, (title, panel) in zip(pictures, panels.items(), strict=True):
        shown = np.nan_to_num(stretch(panel) if stretch else panel / 255).clip(0, 1)
        axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
    (values, colours, title), is_map = Drawing.of(psf, varying), isinstance(varying, DefocusMap)
    values = np.sqrt(values) if stretch and not is_map else values  # Its wings matter there.
    drawn = kernel.imshow(values, cmap=colours, vmin=0, interpolation="nearest")
    kernel.set_title(title)
    if is_map:
        figure.colorbar(drawn, ax=kernel, location="bottom", shrink=0.8, label="0 is left as it is")
    for axes in *pictures, kernel:
        axes.set_axis_off()
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
