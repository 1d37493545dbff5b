"""What the user chose, checked once."""

from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from deblur import _checks
from deblur.imaging.measure.calibration import Calibration, Windows, calibrate
from deblur.imaging.measure.camera import as_camera
from deblur.imaging.measure.noise_model import NoiseModel
from deblur.imaging.methods.photograph.tuning import FITTED, Tuning
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.methods.volume.calibration import calibrate_volume
from deblur.imaging.methods.volume.tuning import FITTED as FITTED_TO_VOLUMES
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.psf import Psf

Quality = Literal["fast", "best"]


def check_choices(quality: str, noise: float | None, strength: float) -> None:
    """Raise ValueError for a choice that `Settings` would refuse, before there is a PSF."""
    if quality not in ("fast", "best"):
        raise ValueError(f"quality must be 'fast' or 'best', not {quality!r}")
    if noise is not None:
        _checks.non_negative("noise", noise)
    _checks.positive("strength", strength)


def chosen_model(model: NoiseModel, noise: float | None, camera: object) -> NoiseModel:
    """Return the model that these choices settle, or "auto". Raise ValueError if they conflict."""
    if model not in ("auto", "gaussian", "photon"):
        raise ValueError(f"noise_model must be 'auto', 'gaussian' or 'photon', not {model!r}")
    if camera is not None:
        as_camera(camera)
        if model == "gaussian":
            raise ValueError(
                "a camera describes photon noise, so the noise model cannot be gaussian"
            )
        model = "photon"
    if noise is not None and model == "photon":
        raise ValueError(
            "noise is one level for the whole picture, and photon noise has none: "
            "leave it out, and give the camera if you know it"
        )
    return model if noise is None else "gaussian"


@dataclass(frozen=True, eq=False)
class Settings:
    """With a `Calibration`, all that a tile needs. Both are small enough to send to a worker."""

    psf: Psf
    """From `prepare_psf`."""
    quality: Quality = "fast"
    noise: float | None = None
    strength: float = 1.0
    tuning: Tuning = FITTED
    noise_model: NoiseModel = "auto"
    camera: tuple[float, float, float] | None = None
    keep_bad_pixels: bool = False
    photon_tuning: PhotonTuning = field(default_factory=PhotonTuning)
    z_aspect: float | None = None
    """For a volume, the distance between planes in pixels."""
    volume_tuning: VolumeTuning = FITTED_TO_VOLUMES

    def __post_init__(self) -> None:
        check_choices(self.quality, self.noise, self.strength)
        model = chosen_model(self.noise_model, self.noise, self.camera)
        object.__setattr__(self, "noise_model", model)
        # A NumPy scalar would carry its own precision into the weights.
        object.__setattr__(self, "noise", self.noise and float(self.noise))
        object.__setattr__(self, "strength", float(self.strength))

    def calibrate(self, windows: list[NDArray[Any]] | Windows) -> Calibration:
        """Measure, on a picture's `window_slices`, whatever the user left open."""
        camera = None if self.camera is None else as_camera(self.camera)
        survey = windows if isinstance(windows, Windows) else Windows(windows)
        choices = self.psf, self.noise, self.noise_model, camera, self.keep_bad_pixels
        if self.psf.ndim == 3:
            return calibrate_volume(survey, *choices, self.volume_tuning)
        return calibrate(survey, *choices)
