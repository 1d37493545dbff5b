"""The options of a restoration from file to file, checked once."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from deblur import _checks
from deblur.files.optics import KINDS
from deblur.files.psf.storage import PsfSource
from deblur.imaging.arrays.threads import available_cores
from deblur.imaging.arrays.types import Region
from deblur.imaging.measure.noise_model import NoiseModel
from deblur.imaging.methods.settings import Quality, Settings, check_choices, chosen_model
from deblur.imaging.psf import Psf
from deblur.limits import MAX_PIXELS, MAX_PSF_SIZE

SampleType = Literal["same", "uint8", "uint16", "float32"]
Box = tuple[int, int, int, int]
"""X, Y, width and height in pixels, from the top left."""
PerChannel = float | Sequence[float] | None
"""One value for all channels, or one for each."""

_ESTIMATES = "auto", "estimate"
_OPTICS = "na", "wavelength", "immersion_index", "sample_index", "depth", "pinhole", "excitation"
_FOR_EACH_CHANNEL = "wavelength", "pinhole", "excitation"


def keyword(source: PsfSource) -> str | None:
    """Return "auto", "estimate", "widefield" or "confocal", if --psf is one of these words."""
    word = source.strip().lower() if isinstance(source, str) else None
    return word if word in (*_ESTIMATES, *KINDS) else None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_box(name: str, box: Box) -> None:
    numbers = list(box) if hasattr(box, "__len__") else []
    whole = len(numbers) == 4 and all(isinstance(number, Integral) for number in numbers)
    if not whole or min(numbers[:2]) < 0 or min(numbers[2:]) < 1:
        raise ValueError(f"{name} must be (x, y, width, height) in pixels, not {box!r}")


def box_region(box: Box) -> Region:
    """Return a box as rows and columns."""
    x, y, width, height = map(int, box)
    return slice(y, y + height), slice(x, x + width)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Each field is a flag of `deblur restore` and an argument of `restore_file`, by one name."""

    psf: PsfSource | Sequence[PsfSource] = "auto"
    psf_oversampling: float | None = None
    estimate_from: Box | None = None
    na: float | None = None
    wavelength: PerChannel = None
    immersion_index: float | None = None
    pixel: float | None = None
    z_step: float | None = None
    sample_index: float | None = None
    depth: float | None = None
    pinhole: PerChannel = None
    excitation: PerChannel = None
    quality: Quality = "fast"
    noise: float | None = None
    strength: float = 1.0
    noise_model: NoiseModel = "auto"
    camera: tuple[float, float, float] | None = None
    keep_bad_pixels: bool = False
    linear: bool = False
    dtype: SampleType = "same"
    crop: Box | None = None
    figure: Path | None = None
    overwrite: bool = False
    skip_existing: bool = False
    workers: int | None = None
    scheduler: str | None = None
    max_pixels: int = MAX_PIXELS
    max_psf_size: int = MAX_PSF_SIZE

    def __post_init__(self) -> None:
        check_choices(self.quality, self.noise, self.strength)
        chosen_model(self.noise_model, self.noise, self.camera)
        if self.linear and self.camera is not None:
            raise ValueError("a camera's counts are linear already, so linear cannot also be set")
        if self.dtype not in get_args(SampleType):
            choices = ", ".join(map(repr, get_args(SampleType)))
            raise ValueError(f"dtype must be one of {choices}, not {self.dtype!r}")
        if self.psf_oversampling is not None:
            _checks.positive("psf_oversampling", self.psf_oversampling)
            if self.estimates_psf:
                raise ValueError("--psf-oversampling describes a given PSF, so it needs --psf")
        if self.estimate_from is not None:
            _check_box("estimate_from", self.estimate_from)
            if not self.estimates_psf:
                raise ValueError("--estimate-from says where to find the blur, and --psf gives it")
        self._check_optics()
        if self.crop is not None:
            _check_box("crop", self.crop)
        if self.overwrite and self.skip_existing:
            raise ValueError("overwrite and skip_existing cannot both be set")
        if self.workers is not None:
            _checks.whole("workers", self.workers)
        _checks.whole("max_pixels", self.max_pixels)
        _checks.whole("max_psf_size", self.max_psf_size)

    def _check_optics(self) -> None:
        for name in (*_OPTICS, "pixel", "z_step"):
            if (value := getattr(self, name)) is None:
                continue
            several = name in _FOR_EACH_CHANNEL and np.ndim(value) == 1 and len(value) > 0
            for number in value if several else [value]:
                if not isinstance(number, Real):
                    raise ValueError(f"{name} must be a number, not {value!r}")
                (_checks.non_negative if name == "depth" else _checks.positive)(name, float(number))
            object.__setattr__(self, name, tuple(map(float, value)) if several else float(value))
        words = set(map(keyword, self.psfs)) - ({"auto"} if self.estimate_from else set())
        for name in _OPTICS:
            kinds = {"confocal"} if name in ("pinhole", "excitation") else set(KINDS)
            if getattr(self, name) is not None and not words & {"auto", *kinds}:
                needed = " or ".join(f"--psf {kind}" for kind in sorted(kinds, reverse=True))
                raise ValueError(f"{_flag(name)} describes the optics, so it needs {needed}")
        if self.depth and self.sample_index is None:
            raise ValueError("--depth changes the PSF only with --sample-index")

    @property
    def psfs(self) -> tuple[PsfSource, ...]:
        """One for all channels, or one for each. A list of rows is one PSF."""
        if isinstance(self.psf, list | tuple) and len(self.psf) > 0:
            named = (isinstance(each, str | os.PathLike) or np.ndim(each) > 1 for each in self.psf)
            if all(named):
                return tuple(self.psf)
        return (self.psf,)  # type: ignore[return-value]

    @property
    def estimates_psf(self) -> bool:
        """Whether no PSF is given."""
        return all(keyword(source) in _ESTIMATES for source in self.psfs)

    @property
    def states_optics(self) -> bool:
        return any(getattr(self, name) is not None for name in _OPTICS)

    @property
    def region(self) -> Region | None:
        """The crop, as rows and columns."""
        return None if self.crop is None else box_region(self.crop)

    @property
    def cores(self) -> int:
        return self.workers or available_cores()

    def settings(self, psf: Psf, noise_scale: float, z_aspect: float | None = None) -> Settings:
        """Return the solver's share, for light of which one sample is `noise_scale`."""
        noise = None if self.noise is None else float(self.noise) * noise_scale
        # Undoing a photograph's gamma makes its noise grow with the light, but not as photons do.
        model = "gaussian" if self.linear and self.noise_model == "auto" else self.noise_model
        return Settings(
            psf,
            self.quality,
            noise,
            self.strength,
            noise_model=model,
            camera=self.camera,
            keep_bad_pixels=self.keep_bad_pixels,
            z_aspect=z_aspect,
        )
