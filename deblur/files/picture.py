"""A picture in memory: its pages, and what travels with them from input to output."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.files.acquisition import Acquisition
from deblur.files.axes import Series, Spacing

Pixels = NDArray[Any]


class Page(NamedTuple):
    """One upright picture, in the file's own sample type."""

    colour: Pixels
    """Rows, columns, channels."""
    alpha: Pixels | None = None
    """Rows, columns. The colour is not multiplied by it."""

    @classmethod
    def split(cls, samples: Pixels, has_alpha: bool | None = None) -> "Page":
        """Take the last sample for alpha: by default where there are two or four."""
        samples = np.atleast_3d(samples)
        if samples.dtype == bool:
            samples = samples * np.uint8(255)
        samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
        if samples.shape[2] in (2, 4) if has_alpha is None else has_alpha:
            return cls(samples[..., :-1], samples[..., -1])
        return cls(samples)

    def unmultiplied(self, bits: int | None = None) -> "Page":
        """Divide out an alpha that the file has multiplied the colour by."""
        if self.alpha is None:
            return self
        opacity = np.where(
            self.alpha > 0, self.alpha / np.float32(white(self.alpha.dtype, bits)), 1
        )
        colour = to_samples(self.colour / opacity[..., np.newaxis], self.colour.dtype)
        return Page(colour, self.alpha)

    def joined(self) -> Pixels:
        """All samples in one contiguous array; 2-D if there is one for each pixel."""
        samples = self.colour if self.alpha is None else np.dstack((self.colour, self.alpha))
        return np.ascontiguousarray(samples[..., 0] if samples.shape[2] == 1 else samples)


class Resolution(NamedTuple):
    """Pixels for each inch, or for each unit that the file leaves unnamed."""

    x: float
    y: float
    per_inch: bool = True
    metric: bool = False
    """Whether a TIFF file stated it for each centimetre, as its result then does."""


class Volume(NamedTuple):
    """The pages of one channel at one time, in order of depth."""

    pages: list[int]
    channel: int
    """Its place on the series' C axis. Each page may hold several channels of its own."""
    spacing: Spacing


@dataclass(frozen=True, eq=False)
class Picture:
    """Everything read from one file."""

    pages: list[Page]
    format: str
    icc_profile: bytes | None = None
    resolution: Resolution | None = None
    exif: bytes | None = None
    """A TIFF structure, with no "Exif" prefix."""
    native: Any = None
    """Metadata that only this format's own writer understands."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about how the file was read."""
    origin: tuple[int, int] | None = None
    """If the pages are a crop, its top and left in the file's picture."""
    series: tuple[Series, ...] = ()
    """What the pages are, run after run. Left empty, they become one run along an unknown axis."""
    oversampling: float | None = None
    """How many of its pixels span one of the detector's, as a PSF's header may state."""
    no_data: float | None = None
    """The sample value that marks an unobserved sample. It may be NaN."""
    bits: int | None = None
    """How many bits of an unsigned sample are in use, if not all: 12 puts white at 4095."""
    linear: bool = False
    """Whether the samples are known to be light on the sRGB curve, as developed raw is."""
    gain: float = 1.0
    """What the file's samples were multiplied by, to suit another sample type."""
    unit_floats: bool | None = None
    """Whether the input was floats with white at 1, which a restored star may far exceed."""
    bottom_up: bool | None = None
    """Whether the first row is the lowest, if the file says, as FITS's ROWORDER does."""
    xmp: bytes | None = None
    iptc: bytes | None = None
    """IIM records, with no Photoshop wrapper."""
    native_parts: tuple[str, ...] = ()
    """What `native` holds, in words, for the warning when another format is written."""
    dropped: tuple[str, ...] = ()
    """What the file holds that no result keeps, in words."""
    acquisitions: tuple[Acquisition, ...] = ()
    """What a microscope's file states of each series, from the first on."""

    def __post_init__(self) -> None:
        if sum(math.prod(run.shape) for run in self.series) != len(self.pages):
            spacing = self.series[0].spacing if self.series else Spacing()
            object.__setattr__(self, "series", (Series.of("I", (len(self.pages),), spacing),))

    @property
    def is_finished(self) -> bool:
        """Whether its format is one for photographs that are to be looked at, and not measured."""
        return self.format in ("JPEG", "WebP", "HEIC", "AVIF")

    @property
    def spacing(self) -> Spacing:
        """The size of a pixel and the step in depth, in the first series."""
        return self.series[0].spacing

    def runs(self) -> list[list[Page]]:
        """Return the pages of each series."""
        ends = itertools.accumulate((math.prod(run.shape) for run in self.series), initial=0)
        return [self.pages[first:last] for first, last in itertools.pairwise(ends)]

    def volumes(self, depth: str = "Z") -> list[Volume]:
        """Group pages. With ``depth="ZI"``, an axis that the file leaves unnamed is depth."""
        found, first = [], 0
        for run in self.series:
            for channels in run.grid("Z" if "Z" in run.axes else depth) + first:
                found += [Volume(z.tolist(), c, run.spacing) for c, z in enumerate(channels)]
            first += math.prod(run.shape)
        return found


def white(dtype: np.dtype[Any], bits: int | None = None) -> float:
    """The value of full brightness, or of full opacity, in a sample type."""
    if bits and dtype.kind == "u":
        return 2.0**bits - 1
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def to_samples(values: Pixels, dtype: np.dtype[Any]) -> Pixels:
    """Convert to a sample type, rounding and clipping where a cast would wrap or overflow."""
    out = np.empty(values.shape, dtype)
    rows = max(1, 2**20 // max(values[0].size, 1))  # Keeps the temporaries small.
    for top in range(0, len(values), rows):
        band = values[top : top + rows].astype(np.float64)
        if dtype.kind == "f":
            limit = float(np.finfo(dtype).max)
            out[top : top + rows] = band.clip(-limit, limit)
        else:
            # The largest 64-bit integers round up as floats, hence the step down.
            low, high = np.iinfo(dtype).min, np.nextafter(float(np.iinfo(dtype).max), 0)
            out[top : top + rows] = np.rint(np.nan_to_num(band).clip(low, high))
    return out


def widened(samples: Pixels, bits: int) -> Pixels:
    """Stretch unsigned samples of so many bits over the whole of their type."""
    scale = white(samples.dtype) / (2**bits - 1)
    return samples if scale == 1 else to_samples(samples * np.float32(scale), samples.dtype)


def stated_resolution(x: float, y: float, per_inch: bool = True) -> Resolution | None:
    """Return None for the placeholders that files hold in place of a resolution."""
    usable = all(1e-9 < value < 4e9 for value in (x, y)) and (per_inch or (x, y) != (1, 1))
    return Resolution(float(x), float(y), per_inch) if usable else None
