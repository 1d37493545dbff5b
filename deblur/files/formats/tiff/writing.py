"""From a picture to a TIFF file."""

import math
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from deblur.files.formats.tiff import exif, ome, shaped, tags
from deblur.files.formats.tiff.samples import Layout
from deblur.files.formats.tiff.source import StoredPage, TiffOrigin
from deblur.files.picture import Page, Picture, Pixels

_BIG = 4e9  # Bytes, beyond which 32-bit offsets end.
_COLOUR_MAP = 320
_DESCRIPTION = "ImageDescription"  # tifffile writes a second one only if it is given by name.


def _plain_source(picture: Picture) -> TiffOrigin:
    kinds = [
        PHOTOMETRIC.RGB if page.colour.shape[2] == 3 else PHOTOMETRIC.MINISBLACK
        for page in picture.pages
    ]
    stated = picture.resolution, picture.icc_profile
    return TiffOrigin([StoredPage(Layout(kind), *stated, tags={}) for kind in kinds])


def _samples(page: Page, layout: Layout) -> Pixels:
    if page.alpha is None or layout.alpha_at is None:
        samples = page.joined()
    else:
        samples = np.insert(page.colour, layout.alpha_at, page.alpha, axis=2)
    return np.moveaxis(samples, 2, 0) if layout.planar and samples.ndim == 3 else samples


def _options(page: Page, stored: StoredPage, picture: Picture) -> dict[str, Any]:
    """Return tifffile's arguments for a page, and for those like it that follow."""
    layout, channels = stored.layout, page.colour.shape[2]
    own = 3 if layout.photometric == PHOTOMETRIC.RGB else 1
    extras = [EXTRASAMPLE.UNSPECIFIED] * (channels - own)
    if page.alpha is not None:
        extras.insert((layout.alpha_at or channels) - own, EXTRASAMPLE.UNASSALPHA)
    several = own + len(extras) > 1
    copied = tags.made_true(stored.tags, picture.origin)
    options: dict[str, Any] = {
        "photometric": layout.photometric,
        "planarconfig": ("separate" if layout.planar else "contig") if several else None,
        "extrasamples": extras or None,
        "bitspersample": picture.bits,
        "iccprofile": stored.icc_profile,
        "extratags": [tag.entry(code) for code, tag in copied.items()],
    }
    if picture.no_data is not None:
        value = "nan" if math.isnan(picture.no_data) else f"{picture.no_data:.17g}"
        options["extratags"].append((tags.NO_DATA, "s", 0, value, False))
    if layout.lut:
        lut = np.frombuffer(layout.lut, "<u2").reshape(3, -1)
        if page.colour.dtype.kind == "u" and lut.shape[1] == 256**page.colour.itemsize:
            options |= {"photometric": PHOTOMETRIC.PALETTE, "colormap": lut}
        else:  # ImageJ spreads 256 colours over the display range of deeper samples.
            table = lut[:, :: max(lut.shape[1] // 256, 1)].tobytes()
            options["extratags"].append(tags.Tag(3, table).entry(_COLOUR_MAP))
    if resolution := stored.resolution:
        unit, per_inch = (RESUNIT.CENTIMETER, 2.54) if resolution.metric else (RESUNIT.INCH, 1)
        options["resolution"] = resolution.x / per_inch, resolution.y / per_inch
        options["resolutionunit"] = unit if resolution.per_inch else RESUNIT.NONE
    return options


def _continues(first: StoredPage, stored: StoredPage) -> bool:
    """Whether a page says what the first of its run does. Texts need not be repeated."""
    texts = {code: tag for code, tag in first.tags.items() if code in exif.TEXT_TAGS}
    filled = stored._replace(
        tags=texts | stored.tags,
        icc_profile=stored.icc_profile or first.icc_profile,
        description=stored.description or first.description,
    )
    return filled == first and not stored.description


def _runs(pages: list[Page], source: TiffOrigin) -> list[list[int]]:
    """Group pages that are alike. Each group is one block, which is how ImageJ expects a stack."""
    kinds = [(page.colour.shape, page.colour.dtype, page.alpha is None) for page in pages]
    runs = [[0]]
    for index in range(1, len(pages)):
        first = runs[-1][0]
        same = source.imagej or _continues(source.pages[first], source.pages[index])
        if not (same and kinds[index] == kinds[first]):
            runs.append([])
        runs[-1].append(index)
    return runs


def _file_tags(picture: Picture, source: TiffOrigin) -> tuple[list[bytes], list[Any], list[str]]:
    """Return the descriptions and the tags that speak for the whole file, and what was dropped."""
    descriptions, entries, dropped = list[bytes](), list[Any](), list[str]()
    if source.ome:
        xml, dropped = ome.written(source.ome, picture)
        descriptions.append(xml.encode())
    if source.imagej:
        retyped = picture.pages[0].colour.dtype.name != source.pages[0].dtype
        text, entries, lost = source.imagej.written(picture, retyped)
        descriptions.append(text.encode())
        dropped += lost
    if picture.xmp:
        entries.append((tags.XMP, "B", len(picture.xmp), picture.xmp, True))
    if picture.iptc:
        entries.append((tags.IPTC, 7, len(picture.iptc), picture.iptc, True))
    return descriptions, entries, dropped


def _write(file: BinaryIO, picture: Picture, source: TiffOrigin) -> list[str]:
    pages = picture.pages
    big = sum(page.colour.nbytes + getattr(page.alpha, "nbytes", 0) for page in pages) > _BIG
    embedding = exif.Embedding(picture.exif, big)
    descriptions, entries, dropped = _file_tags(picture, source)
    entries += [entry for entry in embedding.tags if entry[0] not in source.pages[0].tags]
    handle = tifffile.FileHandle(file, "wb", name="picture.tif")
    with tifffile.TiffWriter(handle, bigtiff=big, byteorder="<") as writer:
        for run in _runs(pages, source):
            page, stored = pages[run[0]], source.pages[run[0]]
            options = _options(page, stored, picture)
            size = (*page.colour.shape[:2], page.colour.shape[2] + (page.alpha is not None))
            texts = [
                stored.description and shaped.made_true(stored.description, stored.shape, size)
            ]
            if run[0] == 0:
                texts = descriptions or [texts[0] or embedding.description]
                options["extratags"] += entries + [
                    (_DESCRIPTION, "s", 0, t, True) for t in texts[1:]
                ]
            stack = np.stack([_samples(pages[index], stored.layout) for index in run])
            writer.write(
                stack, description=texts[0] or None, metadata=None, software=False, **options
            )
    embedding.finish(file)
    return dropped


def write(file: BinaryIO, picture: Picture) -> list[str]:
    if picture.acquisitions and not picture.native:
        return write_ome(file, picture)
    return _write(file, picture, picture.native or _plain_source(picture))


def write_ome(file: BinaryIO, picture: Picture) -> list[str]:
    """Write a file whose name promises OME-XML, whether or not the input had any."""
    source: TiffOrigin = picture.native or _plain_source(picture)
    if source.ome:
        return _write(file, picture, source)
    lost = any(shaped.says_more(page.description) for page in source.pages)
    stored = [page._replace(description=b"") for page in source.pages]
    source = TiffOrigin(stored, ome.describe(picture, stored[0].layout.planar), source.imagej)
    return _write(file, picture, source) + ["the TIFF description, for OME-XML"] * lost
