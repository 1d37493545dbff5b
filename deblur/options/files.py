"""The options of a restoration from file to file, checked once."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from deblur.limits import MAX_PIXELS, MAX_PSF_SIZE
from deblur.options.fields import flag, option
from deblur.options.solver import SolverOptions
from deblur.options.typed import AIRY_UNITS, LENGTHS, MEDIA, PLAIN, Spelling

SampleType = Literal["same", "uint8", "uint16", "float32"]
Box = tuple[int, int, int, int]
"""X, Y, width and height in pixels, from the top left."""
PerChannel = float | Sequence[float] | None
"""One value for all channels, or one for each."""

DEFOCUS = "defocus"
MICROSCOPES = "widefield", "confocal"
GROUPS: dict[str | None, str] = {"microscopes": "These supply or override a file's metadata."}
_ESTIMATES = "auto", "estimate"
KEYWORDS = *_ESTIMATES, *MICROSCOPES, DEFOCUS, "none"
_OPTICS = "na", "wavelength", "immersion_index", "sample_index", "depth", "pinhole", "excitation"
_BOX = "X,Y,WIDTH,HEIGHT"


def keyword(source: object) -> str | None:
    """Return the one of `KEYWORDS` that --psf is, if any."""
    word = re.sub(r"[\s_-]", "", source.lower()) if isinstance(source, str) else None
    return word if word in KEYWORDS else None


def _is_a_psf(source: Any) -> bool:
    import numpy as np

    named = isinstance(source, str | os.PathLike)
    return named or hasattr(source, "psf") or hasattr(source, "psfs") or np.ndim(source) > 1


def optic(help: str, metavar: str, kind: str = "positive", spelling: Spelling = LENGTHS) -> Any:
    return option(None, help, kind, metavar, "microscopes", spelling)


def box_region(box: Box) -> tuple[slice, ...]:
    """Return a box as rows and columns."""
    x, y, width, height = box
    return slice(y, y + height), slice(x, x + width)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(SolverOptions):
    """Each field is a flag of `deblur restore` and an argument of `restore_file`, by one name."""

    psf: Any = option(
        "auto",
        "gaussian:SIGMA[,SIZE], disk:RADIUS[,RIM], motion:LENGTH,ANGLE (degrees anticlockwise), "
        "moffat:FWHM[,BETA], airy:RADIUS, a file (2-D, a z stack for volumes, or a .npz field), "
        "defocus (a disk whose radius varies with depth), "
        "widefield, confocal, estimate, or auto: a stack's stated optics, or else an estimate. "
        "Give several, and each channel has its own; none leaves a channel as it is",
        metavar="SPEC",
    )
    psf_oversampling: float | None = option(
        None,
        "the PSF's pixels are this many times finer than the picture's (default: as the files say)",
        "positive",
        "N",
    )
    estimate_from: Box | None = option(
        None,
        "estimate the blur in this region alone, and remove it from the whole picture",
        "box",
        _BOX,
    )
    na: float | None = optic("the objective's numerical aperture", "NA", spelling=PLAIN)
    wavelength: PerChannel = optic(
        "of each channel's emission, in µm, or as 520nm", "UM[,UM...]", "per_channel"
    )
    immersion_index: float | None = optic(
        "a number, or air, water, silicone, glycerol or oil", "N", spelling=MEDIA
    )
    pixel: float | None = optic("the distance between pixels at the sample, in µm", "UM")
    z_step: float | None = optic("the distance between planes, in µm", "UM")
    sample_index: float | None = optic(
        "of the medium (default: the immersion's)", "N", spelling=MEDIA
    )
    depth: float | None = optic("under the coverslip, in µm", "UM", "non_negative")
    pinhole: PerChannel = optic(
        "confocal, in Airy units (default: 1)", "AU[,AU...]", "per_channel", AIRY_UNITS
    )
    excitation: PerChannel = optic(
        "confocal: the laser's wavelength, in µm", "UM[,UM...]", "per_channel"
    )
    linear: bool = option(False, "work in linear light, for sRGB photographs")
    dtype: SampleType = option(
        "same",
        "the result's sample type. float32 keeps the input's units, and neither rounds nor clips; "
        "between integer types, white stays white",
        get_args(SampleType),
    )
    crop: Box | None = option(None, "restore and write this region only", "box", _BOX)
    figure: Any = option(None, "also save before and after, with the PSF", "path", "FILE")
    residual_map: Any = option(
        None,
        "also save the input minus the result blurred again, in deviations of the noise, as a "
        ".tif, .fits or .npy file. It is NaN where pixels were left out",
        "path",
        "FILE",
    )
    overwrite: bool = option(False, "replace outputs that exist", group="existing")
    skip_existing: bool = option(
        False, "skip outputs that exist, to resume a batch", group="existing"
    )
    scheduler: str | None = option(
        None, "run the tiles on this dask.distributed cluster", metavar="ADDRESS"
    )
    max_pixels: int = option(MAX_PIXELS, "refuse a file with more pixels than this", "count", "N")
    max_psf_size: int = option(
        MAX_PSF_SIZE, "refuse a PSF with a longer side than this", "count", "N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.linear and self.camera is not None:
            raise ValueError("a camera's counts are linear already, so linear cannot also be set")
        if self.psf_oversampling is not None and (self.estimates_psf or self.finds_defocus):
            raise ValueError("--psf-oversampling describes a given PSF, so it needs --psf")
        if self.estimate_from is not None and not self.estimates_psf:
            raise ValueError("--estimate-from says where to find the blur, and --psf gives it")
        if self.overwrite and self.skip_existing:
            raise ValueError("overwrite and skip_existing cannot both be set")
        words = set(map(keyword, self.psfs)) - ({"auto"} if self.estimate_from else set())
        for name in _OPTICS:
            kinds = {"confocal"} if name in ("pinhole", "excitation") else set(MICROSCOPES)
            if getattr(self, name) is not None and not words & {"auto", *kinds}:
                needed = " or ".join(f"--psf {kind}" for kind in sorted(kinds, reverse=True))
                named = ", ".join(repr(each) for each in self.psfs if isinstance(each, str))
                needed += f", not {named}" * bool(named)
                raise ValueError(f"{flag(name)} describes the optics, so it needs {needed}")
        if self.depth and self.sample_index is None:
            raise ValueError("--depth changes the PSF only with --sample-index")

    @property
    def psfs(self) -> tuple[Any, ...]:
        """One for all channels, or one for each. A list of rows is one PSF."""
        if isinstance(self.psf, list | tuple) and self.psf:
            sources = tuple("none" if source is None else source for source in self.psf)
            if all(map(_is_a_psf, sources)):
                return sources
        return (self.psf,)

    @property
    def estimates_psf(self) -> bool:
        """Whether no PSF is given."""
        words = set(map(keyword, self.psfs)) - {"none"}
        return bool(words) and words <= set(_ESTIMATES)

    @property
    def finds_defocus(self) -> bool:
        return DEFOCUS in map(keyword, self.psfs)

    @property
    def states_optics(self) -> bool:
        return any(getattr(self, name) is not None for name in _OPTICS)

    @property
    def region(self) -> tuple[slice, ...] | None:
        """The crop, as rows and columns."""
        return None if self.crop is None else box_region(self.crop)
