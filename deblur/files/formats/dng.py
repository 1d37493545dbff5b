"""What a DNG asks of its reader and LibRaw leaves undone: shading, and the default crop."""

import io
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import tifffile

from deblur.files.picture import Pixels

SENSOR_DATA = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)

_CROP_ORIGIN, _CROP_SIZE, _ACTIVE_AREA = 50719, 50720, 50829
_ON_STORED, _ON_MOSAIC, _ON_COLOUR = 51008, 51009, 51022  # The lists of opcodes.
_VIGNETTE, _GAIN_MAP = 3, 9
_CORRECTS = {1: "distortion", 2: "distortion", 14: "distortion", 4: "bad pixels", 5: "bad pixels"}
_CORRECTS |= dict.fromkeys((_VIGNETTE, _GAIN_MAP), "shading")
_MAP_HEAD = struct.Struct(">10I4dI")


def _numbers(page: Any, code: int) -> list[float]:
    if (tag := page.tags.get(code)) is None:
        return []
    values = np.array(tag.value, float).ravel()
    rational = tag.dtype in (tifffile.DATATYPE.RATIONAL, tifffile.DATATYPE.SRATIONAL)
    return list(values[::2] / values[1::2].clip(1) if rational else values)


def _opcodes(data: bytes) -> Iterator[tuple[int, bytes]]:
    position = 4
    for _ in range(int.from_bytes(data[:4])):
        code, size = struct.unpack_from(">I8xI", data, position)
        yield code, data[position + 16 : position + 16 + size]
        position += 16 + size


def _weights(pixels: Pixels, size: int, origin: float, spacing: float, points: int) -> Pixels:
    """Return the matrix that interpolates a map's points at these pixels, along one axis."""
    places = ((pixels + 0.5) / size - origin) / spacing if points > 1 else 0.0 * pixels
    distances = np.abs(places.clip(0, points - 1)[:, np.newaxis] - np.arange(points))
    return (1 - distances).clip(0).astype(np.float32)


def _apply_map(gain: Pixels, planes: Pixels, body: bytes) -> None:
    top, left, bottom, right, first, count, down, across, *grid = _MAP_HEAD.unpack_from(body)
    rows, columns, row_step, column_step, row_origin, column_origin, depth = grid
    points = np.frombuffer(body, ">f4", rows * columns * depth, _MAP_HEAD.size)
    area = slice(top, bottom or None, down), slice(left, right or None, across)
    height, width = gain.shape[:2]
    along_rows = _weights(np.arange(height)[area[0]], height, row_origin, row_step, rows)
    along_columns = _weights(np.arange(width)[area[1]], width, column_origin, column_step, columns)
    for plane in range(first, min(first + count, 3)):
        values = points.reshape(rows, columns, depth)[..., min(plane - first, depth - 1)]
        field = (along_rows @ values @ along_columns.T)[..., np.newaxis]
        np.multiply(gain[area], field, out=gain[area], where=planes[area] == plane)


def _apply_vignette(gain: Pixels, body: bytes) -> None:
    """The gain is 1 + k₀r² + … + k₄r¹⁰, with r = 1 at the farthest corner."""
    *factors, across, down = struct.unpack(">7d", body)
    y, x = (
        (np.arange(size, dtype=np.float32) - centre * (size - 1)) ** 2
        for size, centre in zip(gain.shape, (down, across), strict=False)
    )
    squared = (y[:, np.newaxis] + x) / (y.max() + x.max())
    gain *= np.polyval([*factors[::-1], 1], squared)[..., np.newaxis]


class Corrections(NamedTuple):
    """Places are rows and columns of the whole sensor."""

    active: tuple[slice, ...] = ()
    crop: tuple[int, ...] = ()
    """Top, left, height and width."""
    shading: tuple[tuple[int, int, bytes], ...] = ()
    """Each opcode's list, number and parameters."""
    dropped: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: bytes) -> Self:
        """A raw file that is no DNG has none."""
        try:
            with tifffile.TiffFile(io.BytesIO(data)) as tiff:
                first: Any = tiff.pages.first
                pages = (first, *(first.pages or ())) if first.is_dng else ()
                page = next(p for p in pages if p.photometric in SENSOR_DATA and not p.subfiletype)
                area, origin, size = (
                    _numbers(page, code) for code in (_ACTIVE_AREA, _CROP_ORIGIN, _CROP_SIZE)
                )
                stages = _ON_STORED, _ON_MOSAIC, _ON_COLOUR
                lists = {stage: bytes(page.tags.valueof(stage, b"")) for stage in stages}
        except Exception:  # LibRaw names any damage.
            return cls()
        top, left, bottom, right = map(round, area or (0, 0, page.imagelength, page.imagewidth))
        x, y = origin or (0, 0)
        crop = tuple(map(round, (top + y, left + x, *size[::-1]))) if len(size) == 2 else ()
        shading, others = [], set()
        for stage, listed in lists.items():
            for code, body in _opcodes(listed):
                if code in (_VIGNETTE, _GAIN_MAP) and stage != _ON_STORED:
                    shading.append((stage, code, body))
                else:
                    others.add(_CORRECTS.get(code, "values"))
        dropped = tuple(f"the DNG's opcodes that correct {name}" for name in sorted(others))
        return cls((slice(top, bottom), slice(left, right)), crop, tuple(shading), dropped)

    def gain(self, colours: Pixels) -> Pixels:
        """Return the gain of each sample, given its colour as (rows, columns, samples)."""
        gain = np.ones(colours.shape, np.float32)
        active, planes = gain[self.active], colours[self.active]
        for stage, code, body in self.shading:
            if code == _VIGNETTE:
                _apply_vignette(active, body)
            elif stage == _ON_MOSAIC and colours.shape[2] == 1:  # A mosaic is one plane.
                _apply_map(active, np.zeros_like(planes), body)
            else:
                _apply_map(active, planes, body)
        if not np.isfinite(gain).all():
            raise ValueError("its gain map is not finite")
        return gain

    def cropped(self, light: Pixels, sizes: Any) -> Pixels:
        """Cut LibRaw's picture, which is not yet turned, but has square pixels."""
        if not self.crop:
            return light
        start = np.subtract(self.crop[:2], (sizes.top_margin, sizes.left_margin))
        scale = np.divide(light.shape[:2], (sizes.height, sizes.width))
        first, stop = (
            np.rint(at * scale).astype(int).clip(0) for at in (start, start + self.crop[2:])
        )
        part = light[*map(slice, first, stop)]
        return part if part.size else light
