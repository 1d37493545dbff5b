"""A PSF as it was given, and its kernel for a picture whose pixels may be of another size."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from deblur.files.axes import Spacing
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.field import PsfField
from deblur.imaging.psf.resampling import resample_psf
from deblur.limits import Limits

_SAME = 0.01  # Sizes this close are one size, rounded in two ways.
_PLAUSIBLE = 1 / 8, 64  # Beyond these ratios, one of the files is wrong about its pixels.
_BY_HAND = "--psf-oversampling overrides this"


class MatchedPsf(NamedTuple):
    kernel: Psf
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _size(spacing: Spacing, ndim: int) -> str:
    steps = [f"{step:.4g}" for step in spacing.steps(ndim)[::-1] if step]
    return f"{'x'.join(steps[:1] if len(set(steps)) == 1 else steps)} {spacing.unit}"


@dataclass(frozen=True, eq=False)
class GivenPsf:
    """`samples` may have any number of axes. They are checked, but not trimmed or normalised."""

    samples: Psf
    limits: Limits
    spacing: Spacing = field(default_factory=Spacing)
    oversampling: float | None = None
    """As its file states it."""
    notes: tuple[str, ...] = ()
    """What was done to it on reading."""
    warnings: tuple[str, ...] = ()
    bottom_up: bool | None = None
    """Whether its first row is the lowest, if its file or its format says."""
    states_order: bool = False
    """Whether the file does. A PSF that deblur saves has its picture's order, in any format."""
    varying: PsfField | None = None
    """The field whose centre `samples` is."""

    def facing(self, kernel: Psf, bottom_up: bool | None) -> MatchedPsf:
        """Put a kernel's rows in a picture's order, where both are known."""
        flipped = np.ascontiguousarray(kernel[..., ::-1, :])
        agree = self.bottom_up in (None, bottom_up) or (bottom_up is None and not self.states_order)
        if agree or np.abs(kernel - flipped).sum() < _SAME:
            return MatchedPsf(kernel)
        if self.states_order and bottom_up is not None:
            return MatchedPsf(flipped, ("flipped the PSF, whose ROWORDER is not the picture's",))
        if self.bottom_up:  # So is FITS that states nothing, by custom.
            return MatchedPsf(kernel)
        doubt = (
            "only one of the PSF and the picture states a ROWORDER, so both are used as stored; "
            "flip the PSF if that makes it the blur's mirror image"
        )
        return MatchedPsf(kernel, warnings=(doubt,))

    def _ratios(self, picture: Spacing) -> list[float | None]:
        """Return the picture's step over the PSF's, along each axis where both are known."""
        ndim, own = self.samples.ndim, self.spacing
        if own.unit != picture.unit or (own.nominal and picture.nominal):
            return [None] * ndim
        pairs = zip(picture.steps(ndim), own.steps(ndim), strict=True)
        return [theirs / ours if theirs and ours else None for theirs, ours in pairs]

    def matched(self, picture: Spacing, oversampling: float | None = None) -> MatchedPsf:
        """Return the kernel for a picture. `oversampling` overrides what the files say."""
        ndim, ratios = self.samples.ndim, self._ratios(picture)
        why = f"its pixels are {_size(self.spacing, ndim)}, the picture's {_size(picture, ndim)}"
        if oversampling:
            ratios[-2:], why = [oversampling] * 2, f"it is oversampled {oversampling:g} times"
        elif self.oversampling and None in ratios[-2:]:
            ratios[-2:] = [self.oversampling] * 2
            why = f"its header says that it is oversampled {self.oversampling:g} times"
        elif not all(_PLAUSIBLE[0] <= (ratio or 1) <= _PLAUSIBLE[1] for ratio in ratios):
            doubt = f"the PSF is used as it is, though {why}; --psf-oversampling resamples it"
            return MatchedPsf(prepare_psf(self.samples, ndim), warnings=(doubt,))
        factors = [ratio if ratio and abs(ratio - 1) > _SAME else 1.0 for ratio in ratios]
        if set(factors) == {1}:
            return MatchedPsf(prepare_psf(self.samples, ndim))
        *planes, rows, columns = np.divide(self.samples.shape, factors)
        self.limits.check(rows, columns, float(np.prod(planes)))
        kernel = prepare_psf(resample_psf(self.samples, factors), ndim)
        note = f"resampled the PSF: {why}" + ("" if oversampling else f" ({_BY_HAND})")
        return MatchedPsf(kernel, (note,))
