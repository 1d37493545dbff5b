"""The user's options, with the PSF and the fitted numbers."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Self

from deblur.imaging.methods.photograph.tuning import Tuning
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.methods.volume.tuning import FITTED, VolumeTuning
from deblur.imaging.priors.users import UsersDenoiser
from deblur.imaging.psf import Psf
from deblur.options.solver import PAPERS_METHODS, SolverOptions


@dataclass(frozen=True, eq=False)
class Settings(SolverOptions):
    """With a `Calibration`, all that a tile needs. Both are small enough to send to a worker."""

    psf: Psf
    """From `prepare_psf`."""
    _: KW_ONLY
    z_aspect: float | None = None
    """For a volume, the distance between planes in pixels."""
    denoiser: UsersDenoiser | None = None
    """The user's, on channels-first arrays."""
    tuning: Tuning = field(default_factory=Tuning)
    photon_tuning: PhotonTuning = field(default_factory=PhotonTuning)
    volume_tuning: VolumeTuning = FITTED

    @classmethod
    def of(cls, options: SolverOptions, psf: Psf, **changes: Any) -> Self:
        chosen = {each.name: getattr(options, each.name) for each in fields(SolverOptions)}
        return cls(psf, **chosen | changes)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.psf.ndim == 3 and (self.method in PAPERS_METHODS or self.denoiser):
            what = "a denoiser" if self.denoiser else f"the method {self.method}"
            raise ValueError(
                f"{what} cannot restore a volume: use auto or richardson-lucy, or a 2-D PSF"
            )
