"""Cut a picture down to what a format holds, with a warning for each loss."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.files import formats, metadata
from deblur.files.formats import Format, jpeg
from deblur.files.picture import Page, Picture
from deblur.files.samples import depth

_FIELDS = {
    formats.ICC: "icc_profile",
    formats.RESOLUTION: "resolution",
    formats.EXIF: "exif",
    formats.XMP: "xmp",
    formats.IPTC: "iptc",
}


def fit_samples(picture: Picture, kind: Format) -> tuple[Picture, list[str]]:
    """Convert to the format's deepest type, if it cannot hold the picture's own."""
    dtype = picture.pages[0].colour.dtype
    if kind.name in ("FITS", "NPY", "OME-Zarr"):  # With no white, 12-bit values stay as they are.
        picture = replace(picture, bits=None)
    if not kind.dtypes or (dtype.name in kind.dtypes and not picture.bits):
        return picture, []
    fitted = depth.converted(picture, np.dtype(kind.dtypes[-1]))
    held = f"{picture.bits} bits" if picture.bits else dtype
    how = depth.describe(picture, fitted)
    return fitted, [f"{kind.name} cannot hold {held}: wrote {kind.dtypes[-1]}; {how}"]


def _too_much(picture: Picture, kind: Format, name: str) -> bool:
    """Whether a format that holds this kind of metadata cannot hold this picture's."""
    if name == formats.ICC:  # WebP is always RGB, and so is HEIC with alpha.
        page = picture.pages[0]
        as_rgb = kind.name == "WebP" or (kind.name == "HEIC" and page.alpha is not None)
        return as_rgb and page.colour.shape[2] == 1
    if name == formats.RESOLUTION and (resolution := picture.resolution):
        unusual = not (resolution.per_inch and max(resolution[:2]) < 2**16)
        return kind.name in ("JPEG", "BMP") and unusual
    return kind.name == "JPEG" and len(getattr(picture, _FIELDS[name])) > jpeg.LARGEST_SEGMENT


def fit(picture: Picture, kind: Format) -> tuple[Picture, list[str]]:
    """Return what the format's writer is given, and the warnings."""
    picture, warnings = fit_samples(picture, kind)
    picture, dropped = metadata.made_true(picture)
    changes: dict[str, Any] = {}
    lost = []
    if formats.ALPHA not in kind.holds and any(page.alpha is not None for page in picture.pages):
        changes["pages"] = [Page(page.colour) for page in picture.pages]
        lost.append("alpha channel")
    for name, field in _FIELDS.items():
        if getattr(picture, field) and (name not in kind.holds or _too_much(picture, kind, name)):
            changes[field] = None
            lost.append(f"input's {name}")
    marks_itself = picture.no_data is None or np.isnan(picture.no_data)
    if formats.NO_DATA not in kind.holds and not marks_itself:
        lost.append(f"{formats.NO_DATA}; such samples are {picture.no_data:g}")
    if picture.format != kind.name:
        changes["native"] = None
        lost += [", ".join(picture.native_parts)] * bool(picture.native_parts)
        if picture.acquisitions and not picture.native and kind.name not in ("TIFF", "OME-Zarr"):
            lost.append("axes, calibration, channels and optics")
        elif kind is formats.ZARR and any(any(each.lens) for each in picture.acquisitions):
            lost.append("optics")
    warnings += [f"{kind.name} cannot hold the {name}" for name in lost]
    warnings += [f"dropped {name}" for name in (*picture.dropped, *dropped)]
    return replace(picture, **changes), warnings
