"""Zeiss's CZI. czifile lists its blocks, which are decoded and placed here."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from deblur.files import acquisition
from deblur.files.acquisition import Acquisition, Lens, Track
from deblur.files.axes import Spacing, micrometres, positive
from deblur.files.formats.scans import Scan, assembled, check_sizes, library
from deblur.files.picture import Picture, Pixels
from deblur.limits import Limits, RefusalError

_AXES = "TCZYX"
_JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 1, 2, 4, 5, 6
_IMAGE = "Metadata/Information/Image"


class _Subblock:
    def __init__(self, entry: Any) -> None:
        self.entry, axes = entry, {each.dimension: each for each in entry.dimension_entries}
        self.start = [axes[axis].start if axis in axes else 0 for axis in _AXES]
        self.shape = [axes[axis].size if axis in axes else 1 for axis in _AXES]
        self.tile = axes["M"].start if "M" in axes else 0
        self.scene = tuple((a, axes[a].start) for a in sorted(axes) if a not in _AXES + "M")
        self.reduced = any(axes[a].stored_size != axes[a].size for a in "YX" if a in axes)
        if "F" in entry.dtype:
            raise RefusalError("it holds complex numbers, not real numbers")
        self.dtype, self.samples = np.dtype(entry.dtype[-2:]), entry.shape[-1]

    def _unpacked(self, data: bytes) -> Any:
        kind, size = self.entry.compression, math.prod(self.entry.shape) * self.dtype.itemsize
        if kind == _LZW:
            return imagecodecs.lzw_decode(data, out=size)
        if kind == _ZSTD:
            return imagecodecs.zstd_decode(data, out=size)
        if kind == _ZSTD_WITH_HEADER:
            plain = np.frombuffer(imagecodecs.zstd_decode(data[data[0] :], out=size), np.uint8)
            low_bytes_first = data[:2] == b"\3\1" and data[2] & 1 and self.dtype.itemsize == 2
            return plain.reshape(2, -1).T.tobytes() if low_bytes_first else plain
        if kind:
            raise RefusalError(f"CZI's compression {kind} is not supported; save it uncompressed")
        return data[:size]

    def decoded(self) -> Pixels:
        """Return its samples along `_AXES`, then grey or RGB."""
        entry = self.entry
        data = entry.data_segment().data(raw=True)
        if entry.compression in (_JPEG, _JPEG_XR):
            jpeg = entry.compression == _JPEG
            decode: Any = imagecodecs.jpeg8_decode if jpeg else imagecodecs.jpegxr_decode
            samples = decode(data).reshape(entry.shape)[..., :3]
        else:
            samples = np.frombuffer(self._unpacked(data), self.dtype).reshape(entry.shape)
            samples = samples[..., 2::-1]  # Blue is stored first.
        order = sorted(range(len(entry.axes)), key=lambda i: (_AXES + "0").find(entry.axes[i]))
        return np.asarray(samples.transpose(order).reshape(*self.shape, -1))


class _Scene:
    """Blocks that form one array."""

    def __init__(self, blocks: list[_Subblock]) -> None:
        starts = np.array([block.start for block in blocks])
        self.blocks, self.start = blocks, starts.min(axis=0)
        self.shape = (
            (starts + [block.shape for block in blocks]).max(axis=0) - self.start
        ).tolist()
        self.surplus = sum(math.prod(block.shape) for block in blocks) - math.prod(self.shape)

    def scan(self, spacing: Spacing, stated: Acquisition) -> Scan:
        colours = min(self.blocks[0].samples, 3)
        dtype = np.result_type(*{block.dtype for block in self.blocks})
        samples = np.zeros((*self.shape, colours), dtype)
        for block in self.blocks:
            spans = zip(block.start - self.start, block.shape, strict=True)
            samples[tuple(slice(at, at + size) for at, size in spans)] = block.decoded()
        _, c, _, top, left = self.start.tolist()
        place = (top * spacing.y, left * spacing.x) if spacing.y and spacing.x else None
        stated = stated._replace(tracks=stated.tracks[c : c + self.shape[1]], place=place)
        return Scan(samples, _AXES + "S", spacing, stated)


def _scenes(entries: list[Any]) -> list[_Scene]:
    """Join tiles that fill a rectangle exactly. Others overlap or leave gaps, and stay apart."""
    groups: dict[Any, dict[int, list[_Subblock]]] = defaultdict(lambda: defaultdict(list))
    for block in map(_Subblock, entries):
        if block.entry.file_part:
            raise RefusalError("a CZI in several files is not supported; save it as one file")
        if not block.reduced:
            groups[block.scene, block.samples][block.tile].append(block)
    if entries and not groups:
        raise RefusalError("a CZI that is stored at another scale than its own is not supported")
    scenes = []
    for _, tiles in sorted(groups.items()):
        whole = _Scene([block for tile in tiles.values() for block in tile])
        places = {tuple(block.start[3:]) for block in whole.blocks}
        apart = whole.surplus and len(places) > 1
        scenes += [_Scene(tiles[tile]) for tile in sorted(tiles)] if apart else [whole]
    return scenes


def _lens(root: Element) -> Lens:
    used = root.find(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    named = [each for each in objectives if used is not None and each.get("Id") == used.get("Id")]
    own = (named or objectives)[0] if len(named or objectives) == 1 else Element("")
    index = (
        positive(root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"))
        or acquisition.immersion_index(root.findtext(f"{_IMAGE}/ObjectiveSettings/Medium"))
        or positive(own.findtext("ImmersionRefractiveIndex"))
        or acquisition.immersion_index(own.findtext("Immersion"))
    )
    name = own.get("Name") or own.findtext("Manufacturer/Model")
    return Lens.of(name, own.findtext("LensNA"), index, own.findtext("NominalMagnification"))


def _track(channel: Element, shown: Element, lens: Lens) -> Track:
    text = channel.findtext
    band = re.fullmatch(r"([\d.]+)-([\d.]+)", text("DetectionWavelength/Ranges") or "")
    return lens.track(
        channel.get("Name") or shown.get("Name"),
        acquisition.hex_colour(shown.findtext("Color") or text("Color")),
        acquisition.microscope_kind(text("AcquisitionMode"), text("IlluminationType")),
        positive(text("EmissionWavelength")) or (band and acquisition.band_middle(*band.groups())),
        text("ExcitationWavelength"),
        text("PinholeSize"),
        text("PinholeSizeAiry"),
    )


def _stated(root: Element) -> tuple[Spacing, Acquisition]:
    z, y, x = (
        micrometres(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
        for axis in "ZYX"
    )
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels, lens = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel") or shown, _lens(root)
    pairs = zip(channels, shown if len(shown) == len(channels) else channels, strict=True)
    times = f"{_IMAGE}/Dimensions/T/Positions"
    listed = [positive(each) for each in root.findtext(f"{times}/List/Offsets", "").split()]
    interval = positive(root.findtext(f"{times}/Interval/Increment"))
    if len(listed) > 1 and listed[-1]:
        interval = positive((listed[-1] - (listed[0] or 0)) / (len(listed) - 1))
    tracks = tuple(_track(*pair, lens) for pair in pairs)
    return Spacing(z, y, x), Acquisition("", lens, tracks, interval)


def _names(root: Element, scenes: list[_Scene]) -> Iterator[str]:
    """Yield each scene's name, with its place on the other axes along which the scenes differ."""
    listed = root.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index][@Name]")
    names = {("S", int(each.attrib["Index"])): each.attrib["Name"] for each in listed}
    firsts = [scene.blocks[0] for scene in scenes]
    tiles = Counter(block.scene for block in firsts)
    shared = set.intersection(*map(set, tiles)) - names.keys()
    for block in firsts:
        words = [names.get(at, f"{at[0]}{at[1] + 1}") for at in block.scene if at not in shared]
        yield " ".join(words + [f"#{block.tile + 1}"] * (tiles[block.scene] > 1))


def read(file: BinaryIO, limits: Limits) -> Picture:
    czifile = library("czifile", "CZI")
    with czifile.CziFile(file, multifile=False) as czi:
        header, size = czi.header, file.seek(0, 2)
        parts = header.directory_position, header.metadata_position
        if max(*parts, header.attachment_directory_position) >= size:
            raise EOFError("it ends early")
        scenes = _scenes(list(czi.subblock_directory))
        check_sizes(limits, (dict(zip(_AXES, each.shape, strict=True)) for each in scenes))
        root = ElementTree.fromstring((czi.metadata() or "<none/>").rstrip("\0"))
        spacing, stated = _stated(root)
        named = zip(scenes, _names(root, scenes), strict=True)
        scans = [each.scan(spacing, stated._replace(name=name)) for each, name in named]
    return assembled("CZI", scans, gaps=any(each.surplus < 0 for each in scenes))
