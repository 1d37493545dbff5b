"""What a TIFF page's stored samples mean."""

from typing import Any, NamedTuple

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from deblur.files.picture import Page, Pixels, to_samples, white, widened
from deblur.files.samples import cmyk
from deblur.limits import RefusalError

JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_COEFFICIENTS, _REFERENCE, _MOSAIC = 529, 532, 33422
_ROUGH_PALETTE = 12  # The median step between neighbouring colours, of 255.


class Layout(NamedTuple):
    """How a result stores its samples, so that it is laid out as the input was."""

    photometric: PHOTOMETRIC
    planar: bool = False
    alpha_at: int | None = None
    """Alpha's place among the samples; None puts it last."""
    lut: bytes | None = None
    """Little-endian 16-bit red, green and blue tables, which colour the samples for display."""


def _eight_bit(colormap: Pixels) -> Pixels:
    """Return the colours in 8 bits if they have no more."""
    if colormap.max() < 256:  # Some writers store 8-bit entries as they are.
        return colormap.astype(np.uint8)
    if not (colormap % 257).any() or not (colormap % 256).any():
        return (colormap >> 8).astype(np.uint8)
    return colormap


def is_lookup_table(colormap: Pixels) -> bool:
    """Whether neighbouring values look alike, as they do not in a photograph's own palette."""
    colours = _eight_bit(colormap)
    used = colours[:, : np.flatnonzero(colours.any(axis=0)).max(initial=1) + 1]
    steps = np.abs(np.diff(used * (255 / white(colours.dtype)))).max(axis=0)
    return bool(np.median(steps) < _ROUGH_PALETTE)


def _rationals(page: Any, code: int, default: tuple[float, ...]) -> Pixels:
    value = page.tags.valueof(code)
    return np.array(default) if value is None else np.divide(value[::2], value[1::2])


def _ycbcr_to_rgb(codes: Pixels, page: Any) -> Pixels:
    """As section 21 of TIFF 6.0 defines it."""
    full = white(codes.dtype, page.bitspersample)
    half = (full + 1) / 2
    red, green, blue = _rationals(page, _COEFFICIENTS, (0.299, 0.587, 0.114))
    black, top = _rationals(page, _REFERENCE, (0, full, half, full, half, full)).reshape(3, 2).T
    scale = np.array([full, half - 1, half - 1]) / (top - black)
    y, cb, cr = np.moveaxis((codes - black.astype(np.float32)) * scale.astype(np.float32), 2, 0)
    r, b = y + cr * np.float32(2 - 2 * red), y + cb * np.float32(2 - 2 * blue)
    g = (y - np.float32(red) * r - np.float32(blue) * b) / np.float32(green)
    return to_samples(np.dstack((r, g, b)).clip(0, full), codes.dtype)


def check_supported(page: Any) -> None:
    """Refuse, by its name, what is valid but cannot be restored."""
    kind = page.photometric
    if kind == PHOTOMETRIC.CFA or (_MOSAIC in page.tags and page.samplesperpixel == 1):
        raise RefusalError("it is a Bayer mosaic, not a grey picture; debayer it first")
    if kind not in _COLOURS or page.samplesperpixel < _COLOURS[kind]:
        raise RefusalError(f"the TIFF colour space {getattr(kind, 'name', kind)} is not supported")
    if page.dtype is None or not isinstance(page.bitspersample, int):
        raise RefusalError(f"TIFF samples of {page.bitspersample} bits are not supported")
    if page.dtype.kind == "c":
        raise RefusalError("it holds complex numbers, not real numbers")


def bits_in_use(page: Any) -> int | None:
    """Return the depth of samples, such as 12-bit ones, that do not fill their type."""
    bits, plain = page.bitspersample, page.photometric != PHOTOMETRIC.PALETTE
    return bits if plain and page.dtype.kind == "u" and 8 < bits < 8 * page.dtype.itemsize else None


def interpret(samples: Pixels, page: Any, raw_values: bool, is_rgb: bool) -> tuple[Page, Layout]:
    """Turn stored samples into grey or RGB and further bands, with straight alpha.

    With `raw_values`, a palette or white-is-zero is only a way to display measured values.
    `is_rgb` says that the decoder has already converted YCbCr.
    """
    kind, bits, count = page.photometric, page.bitspersample, samples.shape[2]
    own, extras = _COLOURS[kind], list(page.extrasamples)
    if not extras and kind == PHOTOMETRIC.RGB and count == 4:
        extras = [EXTRASAMPLE.UNASSALPHA]
    alphas = [i for i, extra in enumerate(extras, count - len(extras)) if extra in _ALPHAS]
    at = next((i for i in alphas if i >= own), None)
    if kind != PHOTOMETRIC.PALETTE and 1 < bits < 8 and samples.dtype == np.uint8:
        samples = widened(samples, bits)
    if kind == PHOTOMETRIC.PALETTE and samples.dtype == bool:
        samples = samples.astype(np.uint8)
    colour, alpha = Page.split(samples, has_alpha=False)
    if at is not None:
        alpha = colour[..., at]
        colour = colour[..., :-1] if at == count - 1 else np.delete(colour, at, axis=2)
    main = stored = colour[..., :own]
    shown, lut = PHOTOMETRIC.RGB if own > 1 else PHOTOMETRIC.MINISBLACK, None
    if raw_values and own == 1:
        shown = kind if kind == PHOTOMETRIC.MINISWHITE else shown
        lut = None if page.colormap is None else page.colormap.astype("<u2").tobytes()
    elif kind == PHOTOMETRIC.PALETTE:
        main, shown = _eight_bit(page.colormap).T[main[..., 0]], PHOTOMETRIC.RGB
    elif kind == PHOTOMETRIC.MINISWHITE and main.dtype.kind == "u":
        main = main.dtype.type(2 ** max(bits, 8) - 1) - main
    elif kind == PHOTOMETRIC.MINISWHITE:
        main = ~main if main.dtype.kind == "i" else 1 - main
    elif kind == PHOTOMETRIC.SEPARATED:
        main = cmyk.to_rgb(main, page.iccprofile)
    elif kind == PHOTOMETRIC.YCBCR and not is_rgb:
        main = _ycbcr_to_rgb(main, page)
    if main is not stored:
        colour = np.dstack((main, colour[..., own:])) if colour.shape[2] > own else main
    result = Page(colour, alpha)
    if at is not None and extras[at - count] == EXTRASAMPLE.ASSOCALPHA:
        result = result.unmultiplied(bits_in_use(page))
    at = at and at + main.shape[2] - own
    return result, Layout(shown, page.shaped[0] > 1, at, lut)
