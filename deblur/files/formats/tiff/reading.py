"""From a TIFF file to a picture."""

import math
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, RESUNIT

from deblur.files import metadata
from deblur.files.axes import Series, Spacing, flat_spacing
from deblur.files.formats.tiff import exif, lsm, metamorph, ome, ome_optics, samples, shaped, tags
from deblur.files.formats.tiff.imagej import ImageJ
from deblur.files.formats.tiff.source import StoredPage, TiffOrigin
from deblur.files.metadata import iptc
from deblur.files.metadata.exif import TRANSPOSED
from deblur.files.picture import Page, Picture, Pixels, Resolution, stated_resolution, white
from deblur.files.samples import cmyk
from deblur.limits import Limits, RefusalError

_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54, RESUNIT.MILLIMETER: 25.4, 5: 25_400}
_DESCRIPTION, _MAKE, _SUBSAMPLING = 270, 271, 530
# Left on, these make tifffile open the other files of a set.
_ALONE: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}


def _check_whole(tiff: tifffile.TiffFile, pages: list[Any]) -> None:
    """tifffile reads on past missing pages and strips; a restoration must not."""
    handle, layout = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages.next_page_offset or 0)
    if struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))[0] >= handle.size:
        raise EOFError("pages are missing")
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > handle.size:
            raise EOFError("it ends early")


def _orientation(page: Any) -> int:
    value = page.tags.valueof(274, 1)
    return value if isinstance(value, int) else 1


def _resolution(page: Any) -> Resolution | None:
    if 282 not in page.tags or 283 not in page.tags:
        return None
    x, y = (top / max(bottom, 1) for top, bottom in (page.tags[c].value[:2] for c in (282, 283)))
    x, y = (y, x) if _orientation(page) in TRANSPOSED else (x, y)
    scale = _PER_INCH.get(page.resolutionunit)
    stated = stated_resolution(x * (scale or 1), y * (scale or 1), scale is not None)
    return stated and stated._replace(metric=scale not in (None, 1))


def _layers(tiff: tifffile.TiffFile, page: Any, packed: bool) -> tuple[list[Pixels], bool]:
    """Decode a page into (rows, columns, samples) arrays, and say if YCbCr has become RGB."""
    planes, _, rows, columns, together = page.shaped
    converted = page.compression in samples.JPEGS and planes == 1 and together == 3
    subsampled = tuple(page.tags.valueof(_SUBSAMPLING, (2, 2))) != (1, 1)
    if page.photometric == PHOTOMETRIC.YCBCR and subsampled and not converted:
        tiff.filehandle.seek(0)  # Only libtiff undoes the subsampling.
        try:
            rgba = imagecodecs.tiff_decode(tiff.filehandle.read(), page.index, asrgb=True)
        except imagecodecs.TiffError as error:
            raise RefusalError("this layout of subsampled YCbCr is not supported") from error
        return [rgba[..., :3]], True
    data = tiff.series[0].asarray() if packed else page.asarray(maxworkers=1)
    blocks = np.moveaxis(data.reshape(-1, *page.shaped), 1, -1)
    return list(blocks.reshape(-1, rows, columns, together * planes)), converted


def _stored_page(page: Any, layout: samples.Layout, dropped: list[str]) -> StoredPage:
    copied, unknown = tags.collect(page)
    dropped += unknown
    if _orientation(page) in range(2, 9) and tags.without_map(copied) != copied:
        copied = tags.without_map(copied)
        dropped.append("the GeoTIFF tags, which do not fit the picture once it is upright")
    return StoredPage(
        layout,
        _resolution(page),
        None if page.photometric == PHOTOMETRIC.SEPARATED else page.iccprofile,
        copied,
        (tags.stored_bytes(page, _DESCRIPTION) or b"").rstrip(b"\0"),
        (page.imagelength, page.imagewidth, page.samplesperpixel),
        page.dtype.name,
    )


def _masked(page: Page, mask: Any) -> Page:
    """GDAL may store which pixels are valid as a page of its own."""
    valid = mask.asarray(maxworkers=1) > 0
    opaque = white(page.colour.dtype) if page.alpha is None else page.alpha
    return Page(page.colour, np.where(valid, opaque, 0).astype(page.colour.dtype))


def _no_data(page: Any) -> float | None:
    with suppress(ValueError):
        return float(
            (tags.stored_bytes(page, tags.NO_DATA) or b"").strip(b"\0").replace(b",", b".")
        )
    return None


def _plain_series(stored: list[StoredPage], spacing: Spacing) -> tuple[Series, ...]:
    """Return the arrays that tifffile's descriptions state, or else one unnamed run."""
    series, count = [], 0
    while count < len(stored):
        page = stored[count]
        size = page.shape[0], page.shape[1]
        series.append(shaped.series(page.description, size, page.layout.planar, spacing))
        count += math.prod(series[-1].shape)
    if count == len(stored) and any(run.shape for run in series):
        return tuple(series)
    return (Series.of("I", (len(stored),), spacing),)


def _with_axes(picture: Picture, first: Any, file_name: str) -> Picture:
    """Add what OME, ImageJ or tifffile say of the pages, trusting them in that order."""
    pages, stored, resolution = picture.pages, picture.native.pages, picture.resolution
    dropped, notes, spacing = picture.dropped, picture.notes, Spacing()
    if resolution and resolution.per_inch and _MAKE not in first.tags:  # A camera's is for print.
        spacing = flat_spacing(25_400 / resolution.y, 25_400 / resolution.x)
    series, parts, xml = _plain_series(stored, spacing), [], None
    imagej = ImageJ.read(first) if first.is_imagej else None
    if imagej:
        series = (imagej.series(len(pages), resolution),)
        parts.append("ImageJ axes, calibration and display settings")
        if imagej.omits_step and not first.is_ome:
            notes = [*notes, "it states no z step, which in ImageJ means 1 µm; --z-step changes it"]
    if first.is_ome:
        transposed = _orientation(first) in TRANSPOSED
        if found := ome.read(stored[0].description, len(pages), file_name, transposed):
            pages, stored = ([items[i] for i in found.pages] for items in (pages, stored))
            flat = series[0].spacing
            series = tuple(r if r.spacing.x else r._replace(spacing=flat) for r in found.series)
            xml, imagej = found.xml, imagej if found.whole else None
            parts.append("OME-XML")
            if not found.whole:
                notes = [*notes, "one file of an OME set; its result describes its own planes only"]
        else:
            dropped += ("the OME-XML, which is broken or refers to another file",)
    if first.is_imagej or first.is_ome:
        stored = [page._replace(description=b"") for page in stored]
    if any(shaped.says_more(page.description) for page in stored):
        parts.append("TIFF description")
    if not imagej and any(page.layout.lut for page in stored):
        parts.append("lookup table")
    parts += [name for page in stored for name in tags.parts(page.tags)]
    return replace(
        picture,
        pages=pages,
        series=series,
        notes=notes,
        dropped=dropped,
        acquisitions=ome_optics.read(xml) if xml else (),
        native=TiffOrigin(stored, xml, imagej),
        native_parts=tuple(dict.fromkeys(parts)),
    )


def _with_metamorph(picture: Picture, tiff: tifffile.TiffFile) -> Picture:
    """Add what MetaMorph says. MetaSeries' XML stays true of a result, but STK's tags are lost."""
    texts = [page.description for page in picture.native.pages]
    if tiff.is_metaseries and (planes := metamorph.series_planes(texts)):
        series, stated = metamorph.described(planes)
    elif tiff.is_stk and not picture.acquisitions:
        planes = metamorph.stk_planes(tiff.stk_metadata or {}, len(texts))
        series, stated = metamorph.described(planes)
        stated = stated._replace(description=texts[0].replace(b"\0", b"\n").decode("latin-1"))
        picture = replace(picture, native=None, native_parts=(), format="STK")
    else:
        return picture
    if not series.spacing.x:
        series = series._replace(spacing=picture.spacing._replace(z=series.spacing.z))
    return replace(picture, series=(series,), acquisitions=(stated,))


def _check_size(tiff: tifffile.TiffFile, stored: list[Any], packed: bool, limits: Limits) -> None:
    first = stored[0]
    area = first.imagelength * first.imagewidth
    total = tiff.series[0].size if packed else sum(page.size for page in stored)
    pages = total / max(area, 1) / (1 if tiff.is_lsm else first.samplesperpixel)
    limits.check(first.imagelength, first.imagewidth, pages)
    _check_whole(tiff, stored)
    stated = 1 if first.is_ome else (tiff.imagej_metadata or {}).get("images", 1)
    if packed and total < stated * area:
        raise EOFError("pages are missing")


def read(file: BinaryIO, limits: Limits) -> Picture:
    with tifffile.TiffFile(file, name="picture.tif", **_ALONE) as tiff:
        every: list[Any] = [page.aspage() for page in tiff.pages]
        full = [page for page in every if not page.is_reduced] or every
        if not full:
            raise EOFError("it has no page")
        if tiff.is_lsm:
            _check_size(tiff, full, True, limits)
            return lsm.read(tiff)
        first, dropped, notes = full[0], [], []
        if len(full) < len(every) or first.subifds:
            dropped.append("the reduced copies of the input (thumbnails or a pyramid)")
        # ImageJ stores a large stack behind a single page header.
        packed = len(full) == 1 and (tiff.is_imagej or tiff.is_shaped or tiff.is_stk)
        for page in full:
            if page is first or page.photometric != PHOTOMETRIC.MASK:
                samples.check_supported(page)
        _check_size(tiff, full, packed, limits)
        raw_values = (first.is_imagej or first.is_ome) and first.bitspersample >= 8
        if raw_values and first.photometric == PHOTOMETRIC.PALETTE:
            alone = len(full) == 1 and (not packed or tiff.series[0].size == first.size)
            raw_values = not alone or samples.is_lookup_table(first.colormap)
        pages: list[Page] = []
        stored = []
        for page in full:
            if page.photometric == PHOTOMETRIC.MASK:
                pages[-1] = _masked(pages[-1], page)
                notes.append("took the mask for alpha")
                continue
            layers, is_rgb = _layers(tiff, page, packed)
            for layer in layers:
                plain, layout = samples.interpret(layer, page, raw_values, is_rgb)
                pages.append(metadata.upright(plain, _orientation(page)))
            own = _stored_page(page, layout, dropped)
            stored += [own] + [own._replace(description=b"")] * (len(layers) - 1)
            notes += [cmyk.NOTE] * (page.photometric == PHOTOMETRIC.SEPARATED)
        records, lost = iptc.unwrap(tags.stored_bytes(first, tags.PHOTOSHOP) or b"")
        no_data = _no_data(first)
        if no_data is None and any(np.isnan(page.colour.min()) for page in pages):
            no_data = math.nan
        depths = {samples.bits_in_use(page) for page in full if not page.is_mask}
        picture = Picture(
            pages,
            "TIFF",
            stored[0].icc_profile,
            exif=exif.extract(file, first.offset, tiff.byteorder, tiff.is_bigtiff),
            native=TiffOrigin(stored),
            notes=list(dict.fromkeys(notes)),
            no_data=no_data,
            bits=depths.pop() if len(depths) == 1 else None,
            xmp=tags.stored_bytes(first, tags.XMP),
            iptc=tags.stored_bytes(first, tags.IPTC) or records,
            dropped=tuple(dict.fromkeys((*dropped, *lost))),
        )
        picture = metadata.turned(picture, _orientation(first))
        name = PurePath(str(getattr(file, "name", ""))).name
        picture = _with_axes(replace(picture, resolution=stored[0].resolution), first, name)
        return _with_metamorph(picture, tiff)
