"""An image's metadata, in versions 0.1 to 0.5 of the format."""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.files.acquisition import Acquisition, Track, hex_colour
from deblur.files.axes import Spacing, micrometres, positive
from deblur.limits import RefusalError

Attributes = dict[str, Any]

_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_SECONDS = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}
_TRANSFORMS = "coordinateTransformations"


def ome_part(attributes: Attributes) -> Attributes:
    """From version 0.5 on, the format's attributes are under one key."""
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def _transform(owner: Attributes, kind: str, ndim: int) -> NDArray[np.float64]:
    stated = [each[kind] for each in owner.get(_TRANSFORMS) or () if kind in each]
    return (
        np.reshape(np.array(stated[0], float), ndim)
        if stated
        else np.full(ndim, 1.0 * (kind == "scale"))
    )


class Multiscale(NamedTuple):
    attributes: Attributes
    """Of the image's group."""
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    factors: tuple[tuple[int, ...], ...] = ()
    """By how much each further level of its pyramid shrinks the one before."""

    @property
    def _own(self) -> Attributes:
        return ome_part(self.attributes)["multiscales"][0]

    @property
    def named_axes(self) -> list[Attributes]:
        stated = self._own.get("axes") or "tczyx"[-len(self.shape) :]
        return [{"name": a, "type": _TYPES.get(a)} if isinstance(a, str) else a for a in stated]

    @property
    def axes(self) -> str:
        """A `Stack`'s letters. Axes in space go by their names, or else by their order."""
        names = [str(axis["name"]).lower() for axis in self.named_axes]
        types = [
            a.get("type") or _TYPES.get(n) for a, n in zip(self.named_axes, names, strict=True)
        ]
        space = [name for name, kind in zip(names, types, strict=True) if kind == "space"]
        if (
            len(names) != len(self.shape)
            or len(set(space)) != len(space)
            or len(space) not in (2, 3)
        ):
            raise RefusalError(
                f"the axes {', '.join(names)} make no picture or volume of {len(self.shape)} axes"
            )
        usual = "zyx"[-len(space) :]
        order = iter(("".join(space) if set(space) == set(usual) else usual).upper())
        letters = {"time": "T", "channel": "C"}
        return "".join(
            next(order) if kind == "space" else letters.get(str(kind), "P") for kind in types
        )

    @property
    def _channels(self) -> list[Attributes]:
        """Writers that dump a model put null for what is absent."""
        return (ome_part(self.attributes).get("omero") or {}).get("channels") or []

    def _steps(self) -> dict[str, tuple[float, Any]]:
        owners = self._own, self._own["datasets"][0]
        scale = np.prod([_transform(each, "scale", len(self.shape)) for each in owners], axis=0)
        units = (axis.get("unit") for axis in self.named_axes)
        return dict(zip(self.axes, zip(scale.tolist(), units, strict=True), strict=True))

    def spacing(self) -> Spacing:
        steps = self._steps()
        z, y, x = (micrometres(*steps.get(axis, (0, ""))) for axis in "ZYX")
        return Spacing(z, y, x)

    def acquisition(self) -> Acquisition:
        channels = self._channels
        tracks = (Track(str(c.get("label") or ""), hex_colour(c.get("color"))) for c in channels)
        step, unit = self._steps().get("T", (0, ""))
        name = str(self._own.get("name") or "")
        return Acquisition(
            name, tracks=tuple(tracks), interval=positive(step * _SECONDS.get(unit, 0))
        )

    def written(self, origin: tuple[int, int] | None, gain: float) -> Attributes:
        """Return a result's attributes. Its levels are named 0, 1 and so on."""
        result = self._replace(attributes=copy.deepcopy(self.attributes))
        ome, own, ndim = ome_part(result.attributes), result._own, len(self.shape)
        scale, shift = (_transform(own["datasets"][0], k, ndim) for k in ("scale", "translation"))
        for axis, pixels in zip("YX", origin or (), strict=False):
            shift[self.axes.index(axis)] += pixels * scale[self.axes.index(axis)]
        own |= {"axes": self.named_axes, "datasets": []}
        for level, times in enumerate(np.cumprod([(1,) * ndim, *self.factors], axis=0)):
            steps = [{"type": "scale", "scale": (scale * times).tolist()}]
            if (moved := shift + scale * (times - 1) / 2).any():
                steps.append({"type": "translation", "translation": moved.tolist()})
            own["datasets"].append({"path": str(level), _TRANSFORMS: steps})
        own.pop("metadata", None)  # It tells how the input's pyramid was made.
        own |= {"type": "mean"} if self.factors or "type" in own else {}
        own |= {"version": "0.4"} if ome is result.attributes else {}
        ome["multiscales"] = [own]
        for channel in result._channels if gain != 1 else ():
            window = channel.get("window") or {}
            window |= {key: gain * v for key, v in window.items() if isinstance(v, int | float)}
        return result.attributes


def described(
    axes: str, spacing: Spacing, stated: Acquisition, ranges: list[tuple[float, float]]
) -> Attributes:
    """Describe an array that came from another format, given each channel's range."""
    lengths = spacing.steps(3) if spacing.is_microscopic else (None,) * 3
    steps = {"T": stated.interval, **dict(zip("ZYX", lengths, strict=True))}
    named = [
        {"name": axis.lower(), "type": _TYPES[axis.lower()]}
        | ({"unit": "second" if axis == "T" else "micrometer"} if steps.get(axis) else {})
        for axis in axes
    ]
    scale = [{"type": "scale", "scale": [steps.get(axis) or 1.0 for axis in axes]}]
    image = {"name": stated.name, "axes": named, "datasets": [{_TRANSFORMS: scale}]}
    channels = [
        {
            "label": track.name,
            "color": bytes(track.colour or (255, 255, 255)).hex().upper(),
            "window": {"min": low, "max": high, "start": low, "end": high},
            "active": True,
        }
        for track, (low, high) in zip(stated.tracks, ranges, strict=False)
    ]
    shown = {"omero": {"channels": channels}} if len(channels) == len(ranges) else {}
    return {"multiscales": [image]} | shown
