"""What `restore` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.measure.camera import Camera
from deblur.imaging.measure.noise_model import PhotonChannel
from deblur.imaging.methods.diagnostics import RUINED, combined
from deblur.imaging.methods.marks import CONTRADICTED, Mark, Tally
from deblur.imaging.tiling.tasks import TiledRestoration

_Photons = tuple[PhotonChannel, ...]
# One level of noise is a rougher account of a picture than a camera is.
_MOST_MISFIT = {"photon": 1.5, "gaussian": 2.5}
# The share of a picture that a fitting PSF may miss, or ripple in. Texture ripples in photographs.
_MOST_CONTRADICTED = {"photon": 0.09, "gaussian": 0.15}


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored picture, and how its solve ended.

    Attributes
    ----------
    image
        Floats in the input's shape and units, not clipped. A Dask array if the input was one.
    noise
        The noise level used, in the same units; for photon noise, at the median brightness. For a
        Dask array, asking for it or the next two reads a few windows of the input.
    noise_model
        ``"gaussian"`` or ``"photon"``.
    camera
        The `Camera` of the photon model, or None. Each channel is measured by itself, and this is
        the one with the median gain.
    iterations
        How many steps the solver took. None for a Dask array, as are `residual`, `misfit`,
        the counts of pixels, `ringing` and `converged`.
    residual
        How much the last step changed the blurred picture (RMS), over the noise level. For the
        paper's methods it is the solver's own: see `optim.Result`.
    misfit
        How far the result, blurred again, is from the input (RMS), over the noise level. It is
        the RMS of `residual_map`.
    bad_pixels, border_pixels
        How many hot or cold pixels and cosmic-ray hits were left out, and how many pixels of a
        constant border.
    ringing
        How far a plane swung both above and below the input's range (RMS), as a share of that
        range, before the check. From 0.12 the PSF has plainly ruined it, and `restore` warns.
    residual_map
        The input minus the result blurred again, in deviations of the noise, with NaN where pixels
        were left out or clipped. It is lazy if `image` is.
    check, failed_share
        Where the result missed the data, grew grain or rippled, and what was done about it, or "";
        and the share of the pixels that did. None for a Dask array, which is checked all the same.
    kept_hot_pixels
        Whether the PSF is too narrow to tell hot pixels from stars, so that none was left out.
    converged
        Whether the picture has settled, and explains the input, to within its noise: the residual
        is at most 1, or the solver's own tolerance, and the misfit at most 1.5, or 2.5 under the
        Gaussian model. It is false for a ruined picture, and for a volume that was stopped early.
    status
        The same in words.
    """

    image: Any = field(repr=False)
    iterations: int | None
    residual: float | None
    _noise: float | Callable[[], float] = field(repr=False)
    misfit: float | None = None
    bad_pixels: int | None = None
    border_pixels: int | None = None
    _photons: _Photons | Callable[[], _Photons] = field(default=(), repr=False)
    ringing: float | None = None
    _settled: bool = field(default=True, repr=False)
    residual_map: Any = field(default=None, repr=False)
    failed_share: float | None = None
    check: str | None = None
    kept_hot_pixels: bool = field(default=False, repr=False)
    _contradicted: float = field(default=0.0, repr=False)
    _curtailed: bool = field(default=False, repr=False)

    @cached_property
    def noise(self) -> float:
        return self._noise() if callable(self._noise) else self._noise

    @cached_property
    def _channel(self) -> PhotonChannel | None:
        photons = self._photons() if callable(self._photons) else self._photons
        by_gain = sorted(photons, key=lambda channel: channel.camera.gain)
        return by_gain[len(by_gain) // 2] if by_gain else None

    @property
    def noise_model(self) -> str:
        return "gaussian" if self._channel is None else "photon"

    @property
    def camera(self) -> Camera | None:
        return None if self._channel is None else self._channel.camera

    @property
    def converged(self) -> bool | None:
        if self.residual is None:
            return None
        fits = (self.misfit or 0) <= _MOST_MISFIT[self.noise_model]
        return not is_ruined(self) and self._settled and fits

    @property
    def status(self) -> str:
        if self.residual is None:
            return "lazy: nothing has run yet"
        if self.converged:
            return "converged"
        if self._curtailed:
            return (
                "not converged: the PSF does not explain this stack, so the restoration was "
                "stopped early; check the optics, and whether it is deconvolved already"
            )
        if is_ruined(self):
            return (
                "not converged: the PSF does not fit this picture, and rings heavily; "
                "try a narrower PSF, or have it estimated"
            )
        if self._settled:
            return (
                f"not converged: the result misses the data by {self.misfit:.2g} times the noise; "
                "check the PSF and the noise"
            )
        return (
            "not converged: the picture was still changing; check the PSF, or raise the strength "
            "or the iterations"
        )


def is_ruined(result: Restoration) -> bool:
    contradicted = result._contradicted >= _MOST_CONTRADICTED[result.noise_model]
    return contradicted or result._curtailed or (result.ringing or 0) >= RUINED


def sum_up(
    tiled: TiledRestoration, image: Any = None, residuals: Any = None, unit: float = 1.0
) -> Restoration:
    """Return the result once all the tasks have finished, with its noise in `unit`."""
    parts, tallies = zip(*tiled.finished, strict=True)
    steps, residual, misfit, ringing, settled, curtailed = combined(parts)
    tally = Tally.total(tallies)
    noise, photons = tiled.calibrations[0].noise / unit, photons_of(tiled.calibrations)
    left_out, settings = (tally.marked[Mark.BAD], tally.marked[Mark.BORDER]), tiled.settings
    return Restoration(
        *(image, steps, residual, noise, misfit),
        *left_out,
        _photons=photons,
        ringing=ringing,
        _settled=settled,
        residual_map=residuals,
        failed_share=tally.failed,
        check=tally.describe(not settings.is_exact),
        kept_hot_pixels=settings.keeps_hot_pixels,
        _contradicted=tally.marked[CONTRADICTED] / tally.pixels,
        _curtailed=curtailed,
    )


def photons_of(calibrations: list[Calibration]) -> _Photons:
    """Return the counted channels, if the brightest ones are."""
    counted = [each for each in calibrations if each.noise_model == "photon"]
    found = tuple(channel for each in counted for channel in each.photons)
    return found if calibrations[0].noise_model == "photon" else ()
