"""Pictures for the screen. Nothing here touches the data."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from deblur.figures.blur import Drawing
from deblur.figures.stretch import Stretch
from deblur.files.picture import Page, Picture, Pixels, white
from deblur.files.samples.depth import observed
from deblur.imaging.psf import Psf
from deblur.imaging.psf.varying import Varying

_BAND_PIXELS = 2**20  # Keeps the temporaries small.
_SAMPLED_PAGES, _SAMPLED_SIDE = 16, 512
_RGB_PROFILE = slice(16, 20), b"RGB "


class Look(NamedTuple):
    """How the user wants to see a page."""

    channel: int = 0
    """Which one to show, of a page that is neither grey nor RGB."""
    stretched: bool = False
    faint: float = 0.0
    """How many powers of ten further than by default faint light is lifted."""
    white: float = 0.0
    """How many powers of ten above its default white is set."""


def is_scientific(picture: Picture) -> bool:
    """Whether the samples are measurements, which need a stretch to be seen."""
    colour = picture.pages[0].colour
    if len(picture.pages) > 1 or picture.format == "FITS":
        return True
    photograph = picture.linear or picture.icc_profile or colour.shape[2] == 3
    return not (colour.dtype == np.uint8 or (colour.dtype == np.uint16 and photograph))


def _shown(colour: Pixels, channel: int) -> Pixels:
    return colour if colour.shape[2] in (1, 3) else colour[..., channel : channel + 1]


def measure_stretch(picture: Picture, pages: list[int], channel: int) -> Stretch:
    """Find one stretch for all these pages, so that a stack's planes can be compared."""
    samples = []
    for index in pages[:: -(-len(pages) // _SAMPLED_PAGES)]:
        colour = _shown(picture.pages[index].colour, channel)
        step = -(-max(colour.shape[:2]) // _SAMPLED_SIDE)
        sample = colour[::step, ::step]
        samples.append(sample[observed(sample, picture.no_data)])
    return Stretch.measure(np.concatenate(samples))


def _bytes(picture: Picture, page: Page, stretch: Stretch | None) -> NDArray[np.uint8]:
    """Return 8-bit samples, with an alpha if any pixel may be unobserved."""
    colour, alpha = page
    top = white(colour.dtype, picture.bits)
    if stretch is None and colour.dtype == np.uint8 and top == 255:
        shown = colour
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            shares = colour / np.float32(top) if stretch is None else stretch(colour)
        shown = np.rint(np.nan_to_num(shares).clip(0, 1) * 255).astype(np.uint8)
    if alpha is None and picture.no_data is None and colour.dtype.kind != "f":
        return shown
    opacity = (observed(colour, picture.no_data) & np.isfinite(colour)).any(axis=2) * 255.0
    if alpha is not None:
        opacity *= np.nan_to_num(alpha / white(alpha.dtype, picture.bits)).clip(0, 1)
    return np.dstack((shown, np.rint(opacity).astype(np.uint8)))


def _png(samples: NDArray[Any], profile: bytes | None = None) -> bytes:
    file = io.BytesIO()
    Image.fromarray(samples).save(file, "PNG", compress_level=0, icc_profile=profile)
    return file.getvalue()


def page_png(
    picture: Picture, page: Page, channel: int, stretch: Stretch | None, step: int = 1
) -> bytes:
    """Draw a page, or a part of one. Each pixel is the mean of `step` × `step`."""
    colour, alpha = _shown(page.colour, channel), page.alpha
    rows, bands = step * max(_BAND_PIXELS // (step * colour.shape[1]), 1), []
    for top in range(0, len(colour), rows):
        band = slice(top, top + rows)
        shown = _bytes(picture, Page(colour[band], None if alpha is None else alpha[band]), stretch)
        image = Image.fromarray(shown[..., 0] if shown.shape[2] == 1 else shown)
        bands.append(np.asarray(image.reduce(step)))
    profile, (where, space) = picture.icc_profile, _RGB_PROFILE
    applies = profile and profile[where] == space and colour.shape[2] == 3 and stretch is None
    return _png(np.concatenate(bands), profile if applies else None)


def psf_address(psf: Psf, varying: Varying | None = None) -> str:
    """Draw a blur in the colours of --figure, as a data: address; a 3-D PSF from the side."""
    if psf.ndim == 3:
        psf = np.cbrt(psf[:, psf.shape[1] // 2])  # The root shows its haze.
    values, name, _ = Drawing.of(psf, varying)
    colours = colormaps[name](values / values.max(), bytes=True)
    return "data:image/png;base64," + base64.b64encode(_png(colours)).decode()
