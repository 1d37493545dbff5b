"""What a FITS header says about its pixels, and how a crop changes it."""

import math
import re
from typing import Any

import numpy as np

from deblur.files.axes import ANGLE, Series, Spacing, flat_spacing, micrometres, positive
from deblur.limits import RefusalError

# The arcseconds in a pixel: for both axes, or for the columns and the rows.
_SCALES = (
    *((key, key) for key in ("PIXELSCL", "SECPIX", "PIXSCALE", "PIXSCAL")),
    *((f"{key}1", f"{key}2") for key in ("SECPIX", "PIXSCAL")),
)
_ARCSECONDS = {"deg": 3600, "degree": 3600, "arcmin": 60, "arcsec": 1, "mas": 1e-3, "rad": 206_265}
_SKY = re.compile(r"(RA--|DEC-|.LON|.LAT|..LN|..LT)|(RA|DEC)$")
_COLOUR = ("RGB", "COLOR", "COLOUR")
_UNNAMED = ("", "LINEAR", "PIXEL", "PIXELS")
_AXES = {
    "T": re.compile(r"(TIME|UTC|TAI|TT|TDB|TCB|TCG|UT1|GPS|MJD|JD|T)\b"),
    "C": re.compile(r"(FREQ|ENER|WAV|AWAV|LAMBDA|VRAD|VOPT|ZOPT|VELO|FELO|STOKES|BAND|CHAN|FILT)"),
    "Z": re.compile(r"(Z|DEPTH|FOCUS)\b"),
}
_MOSAICS = ("BAYERPAT", "COLORTYP", "BAYERPTN", "CFAPAT")
_WCS_CARD = re.compile(r"(?:CRPIX|CRVAL|CDELT|CTYPE|(?:CD|PC)[12]_)[12]([A-Z]?)")
_SECTIONS = ("DATASEC", "BIASSEC", "TRIMSEC", "CCDSEC", "DETSEC", "AMPSEC")
_TABLES = ("CPDIS1", "CPDIS2", "CQDIS1", "CQDIS2", "D2IMDIS1", "D2IMDIS2", "D2IMFILE")


def value(header: Any, key: str, default: Any = None) -> Any:
    """Look a card up. One that cannot be parsed counts as absent."""
    try:
        found = header.get(key)
    except Exception:  # astropy's VerifyError has no narrower base.
        return default
    return default if found is None else found


def _word(header: Any, key: str) -> str:
    return str(value(header, key, "")).strip()


def _number(header: Any, key: str, default: float) -> float:
    found = value(header, key)
    return float(found) if isinstance(found, int | float) else default


def refuse_mosaic(header: Any) -> None:
    for key in _MOSAICS:
        pattern = _word(header, key).upper()
        if re.fullmatch(r"[RGB]{4,}|[CMYG]{4,}|TRUE|X-?TRANS", pattern):
            kind = "an X-Trans" if "TRANS" in pattern or len(pattern) == 36 else "a Bayer"
            raise RefusalError(
                f"it is {kind} mosaic ({key} = {pattern}), not a grey picture; debayer it first"
            )


def bottom_up(header: Any) -> bool | None:
    order = re.sub("[^A-Z]", "", _word(header, "ROWORDER").upper())
    return {"BOTTOMUP": True, "TOPDOWN": False}.get(order)


def is_colour(header: Any, shape: tuple[int, ...]) -> bool:
    """Three planes are red, green and blue, unless the header gives their axis another meaning."""
    if len(shape) < 3 or shape[-3] != 3:
        return False
    kind = _word(header, "CTYPE3").upper()
    unnamed = kind in _UNNAMED and _word(header, "CUNIT3").upper() in _UNNAMED
    return kind.startswith(_COLOUR) or (unnamed and math.prod(shape[:-2]) == 3)


def _wcs_spacing(header: Any) -> Spacing:
    axes = (1, 2)
    if any(f"CD{i}_{j}" in header for i in axes for j in axes):
        matrix = [[_number(header, f"CD{i}_{j}", 0) for j in axes] for i in axes]
    else:
        matrix = [
            [_number(header, f"CDELT{i}", 0) * _number(header, f"PC{i}_{j}", i == j) for j in axes]
            for i in axes
        ]
        if not np.any(matrix):  # CDELT is 1 by default.
            matrix = [[_number(header, f"PC{i}_{j}", 0) for j in axes] for i in axes]
    x, y = np.hypot(*np.array(matrix, float)).tolist()
    on_sky = _SKY.match(_word(header, "CTYPE1").upper())
    unit = _word(header, "CUNIT1").lower() or ("deg" if on_sky else "")
    if scale := _ARCSECONDS.get(unit if unit == "mas" else unit.removesuffix("s")):
        placeholder = scale == 3600 and math.isclose(x, 1)
        return (
            Spacing(None, y * scale, x * scale, ANGLE) if x and y and not placeholder else Spacing()
        )
    return flat_spacing(micrometres(y, _word(header, "CUNIT2") or unit), micrometres(x, unit))


def oversampling(header: Any) -> float | None:
    """STPSF's OVERSAMP is that of its transform; where it adds DET_SAMP, that is the picture's."""
    return positive(value(header, "DET_SAMP")) or positive(value(header, "OVERSAMP"))


def _spacing(header: Any) -> Spacing:
    """Resampling updates the WCS but may leave other cards, and a PSF may borrow its WCS."""
    sizes = ([positive(value(header, key)) for key in keys] for keys in _SCALES)
    stated = next((Spacing(None, y, x, ANGLE) for x, y in sizes if x and y), Spacing())
    wcs = _wcs_spacing(header)
    return stated if not wcs.x or (stated.x and oversampling(header)) else wcs


def series(header: Any, stack: tuple[int, ...], first_axis: int) -> Series:
    """Describe the axes over the pages, of which the fastest is FITS axis `first_axis`."""
    axes, spacing = "", _spacing(header)
    for axis in range(first_axis + len(stack) - 1, first_axis - 1, -1):
        kind = _word(header, f"CTYPE{axis}").upper()
        letter = next((name for name, pattern in _AXES.items() if pattern.match(kind)), "I")
        step = abs(_number(header, f"CD{axis}_{axis}", _number(header, f"CDELT{axis}", 0)))
        depth = micrometres(step, _word(header, f"CUNIT{axis}"))
        if letter == "Z" or (letter == "I" and depth and spacing.x and spacing.unit != ANGLE):
            letter, spacing = "Z", spacing._replace(z=depth if spacing.unit != ANGLE else None)
        axes += "I" if letter in axes else letter
    return Series.of(axes, stack, spacing)


def shift(header: Any, stated: Any, origin: tuple[int, int]) -> list[str]:
    """Keep a crop at its place in every coordinate system. Return what could not be kept.

    `stated` is the header with the cards that it inherits.
    """
    versions = {found[1] for key in stated if (found := _WCS_CARD.fullmatch(key))}
    physical = any(re.fullmatch(r"LTV[12]|LTM[12]_[12]", key) for key in stated)
    for axis, offset in (1, origin[1]), (2, origin[0]):
        keys = [f"CRPIX{axis}{version}" for version in sorted(versions)] + [f"LTV{axis}"] * physical
        for key in keys if offset else ():
            header[key] = _number(stated, key, 0) - offset
        if f"CNPIX{axis}" in stated:  # The corner on a scanned plate.
            header[f"CNPIX{axis}"] = int(_number(stated, f"CNPIX{axis}", 0)) + offset
    dropped = []
    if sections := [key for key in _SECTIONS if key in header]:
        dropped.append(f"the cards {', '.join(sections)}, which do not fit a crop")
    tables = [key for key in _TABLES if key in header and _word(header, key).upper() != "N/A"]
    if tables := tables * any(origin):
        dropped.append("the WCS's distortion tables, which do not fit a crop")
        tables += [key for key in header if re.match(r"(DP|DQ|D2IM)[12]\b|AXISCORR", key)]
    for key in sections + tables:
        header.remove(key, ignore_missing=True, remove_all=True)
    return dropped
