"""ImageJ's axes, calibration, LUTs, labels, ranges and notes."""

import math
from typing import Any, NamedTuple

import numpy as np
import tifffile

from deblur.files.axes import Series, Spacing, flat_spacing, micrometres, positive
from deblur.files.picture import Picture, Resolution

_SIZES = {"T": "frames", "Z": "slices", "C": "channels"}
_WRITTEN = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")


class ImageJ(NamedTuple):
    fields: dict[str, str]
    """The lines of the description."""
    extras: dict[str, Any]
    """What tifffile finds in the IJMetadata tag: Info, Labels, Ranges, LUTs and so on."""

    @classmethod
    def read(cls, page: Any) -> "ImageJ":
        lines = (line.partition("=") for line in page.imagej_description.splitlines())
        extras = page.tags.valueof(50839)
        fields = {key.strip(): value for key, equals, value in lines if equals}
        return cls(fields, extras if isinstance(extras, dict) else {})

    def series(self, pages: int, resolution: Resolution | None) -> Series:
        sizes = {axis: int(positive(self.fields.get(key)) or 1) for axis, key in _SIZES.items()}
        order = self.fields.get("order", "").strip().upper()[::-1]
        order = order if sorted(order) == sorted(_SIZES) else "".join(_SIZES)
        shape = tuple(sizes[axis] for axis in order)
        if math.prod(shape) != pages:
            order, shape = "I", (pages,)
        spacing = self._spacing(resolution)
        if self.omits_step and "Z" in order:
            spacing = spacing._replace(z=1.0)
        return Series.of(order, shape, spacing)

    @property
    def omits_step(self) -> bool:
        """ImageJ leaves out a z step of 1. In any unit but µm, that is one which was never set."""
        unit, slices = self.fields.get("zunit", self.fields.get("unit")), self.fields.get("slices")
        deep = (positive(slices) or 1) > 1
        return deep and "spacing" not in self.fields and micrometres(1, unit) == 1

    def _spacing(self, resolution: Resolution | None) -> Spacing:
        unit = self.fields.get("unit")
        if resolution and resolution.per_inch:
            y, x = 25_400 / resolution.y, 25_400 / resolution.x
        else:  # A resolution of 1 reads as none, but beside a unit it is meant.
            across, down = resolution[:2] if resolution else (1, 1)
            y, x = (
                micrometres(1 / down, self.fields.get("yunit", unit)) or 0,
                micrometres(1 / across, unit) or 0,
            )
        depth = micrometres(self.fields.get("spacing"), self.fields.get("zunit", unit))
        return flat_spacing(y, x)._replace(z=depth)

    def written(self, picture: Picture, retyped: bool) -> tuple[str, list[Any], list[str]]:
        """Return a result's description and tags, and what could not be kept."""
        fields = dict(self.fields)
        extras = {key: value for key, value in self.extras.items() if key in _WRITTEN}
        dropped = [f"ImageJ's {key!r} entry" for key in self.extras if key not in _WRITTEN]
        if picture.origin:
            if [extras.pop(key) for key in ("ROI", "Overlays") if key in extras]:
                dropped.append("the ImageJ selection and overlay, which do not fit a crop")
            for key, shift in zip(("yorigin", "xorigin"), picture.origin, strict=True):
                if shift:
                    fields[key] = str(float(fields.get(key, 0)) - shift)
        if picture.gain != 1:
            for key in fields.keys() & {"min", "max"}:
                fields[key] = str(float(fields[key]) * picture.gain)
            if "Ranges" in extras:
                extras["Ranges"] = tuple(np.multiply(extras["Ranges"], picture.gain))
        if retyped and fields.pop("cf", None) is not None:
            dropped.append("ImageJ's calibration of values, which was for the input's sample type")
        description = "".join(f"{key}={value}\n" for key, value in fields.items())
        return description, list(tifffile.imagej_metadata_tag(extras, "<")), dropped
