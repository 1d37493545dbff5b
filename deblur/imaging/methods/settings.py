"""The user's options, with the PSF and the fitted numbers."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Self

from deblur.imaging.measure.bad_pixels import hides_hot_pixels
from deblur.imaging.methods.photograph.tuning import Tuning
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.methods.volume.tuning import FITTED, VolumeTuning
from deblur.imaging.priors.users import UsersDenoiser
from deblur.imaging.psf import Psf
from deblur.imaging.psf.defocus import DefocusMap, disk_or_point
from deblur.imaging.psf.field import PsfField, sharpest_psf
from deblur.imaging.psf.geometry import z_aspect_of
from deblur.imaging.psf.shake import echo_extent
from deblur.imaging.psf.varying import Varying
from deblur.options.solver import PAPERS_METHODS, SolverOptions

_IN_FOCUS = disk_or_point(1.0)


@dataclass(frozen=True, eq=False)
class Settings(SolverOptions):
    """With a `Calibration`, all that a tile needs. Both are small enough to send to a worker."""

    psf: Psf
    """From `prepare_psf`."""
    _: KW_ONLY
    varying: Varying | None = None
    """A blur that changes over the frame. Then `psf` is its sharpest, so that no detail is taken
    for noise."""
    z_aspect: float | None = None
    """For a volume, the distance between planes in pixels."""
    denoiser: UsersDenoiser | None = None
    """The user's, on channels-first arrays."""
    confidence: float | None = None
    """That of a PSF which was guessed from the picture's edges, and so may hold only in places."""
    lossy: bool = False
    """Whether the file's format is one for finished photographs, such as JPEG."""
    coarseness: int = 1
    """How many pixels a side were one on the copy that it was estimated from."""
    tuning: Tuning = field(default_factory=Tuning)
    photon_tuning: PhotonTuning = field(default_factory=PhotonTuning)
    volume_tuning: VolumeTuning = FITTED

    @classmethod
    def of(cls, options: SolverOptions, psf: Psf, **changes: Any) -> Self:
        chosen = {each.name: getattr(options, each.name) for each in fields(SolverOptions)}
        if isinstance(varying := changes.get("varying"), PsfField):
            psf = sharpest_psf(varying)
        elif varying:
            if options.method != "auto" or options.model == "photon":
                raise ValueError(
                    "defocus is for photographs: it needs the method auto, and no photon noise"
                )
            psf, changes = _IN_FOCUS, changes | {"noise_model": "gaussian", "tone_curve": "none"}
        return cls(psf, **chosen | changes)

    @property
    def defocus(self) -> DefocusMap | None:
        return self.varying if isinstance(self.varying, DefocusMap) else None

    @property
    def reach(self) -> tuple[int, ...]:
        """How far along each axis one pixel's errors echo."""
        psf = disk_or_point(self.defocus.widest) if self.defocus else self.psf
        return tuple(max(size, round(self.resolution or 0)) for size in echo_extent(psf))

    @property
    def resolution_sigma(self) -> float:
        return (self.resolution or 0) / math.sqrt(8 * math.log(2))

    @property
    def depth_step(self) -> float:
        return z_aspect_of(self.psf, self.z_aspect) if self.psf.ndim == 3 else 1.0

    @property
    def keeps_hot_pixels(self) -> bool:
        return not (self.keep_bad_pixels or self.defocus) and hides_hot_pixels(self.psf)

    @property
    def is_exact(self) -> bool:
        """Whether the user has asked for a result that can be cited, so that none is mended."""
        return self.method == "richardson-lucy" and self.iterations is not None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.psf.ndim == 3 and (self.method in PAPERS_METHODS or self.denoiser):
            what = "a denoiser" if self.denoiser else f"the method {self.method}"
            raise ValueError(
                f"{what} cannot restore a volume: use auto or richardson-lucy, or a 2-D PSF"
            )
