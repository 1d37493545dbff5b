"""The options that `restore`, `restore_file` and `deblur restore` share."""

from dataclasses import dataclass
from typing import Literal, get_args

from deblur.options.fields import check_fields, option

MethodName = Literal["auto", "pgssn0", "pgssnq", "pgipn", "richardson-lucy"]
Quality = Literal["fast", "best"]
NoiseModel = Literal["auto", "gaussian", "photon", "poisson"]
ToneCurve = Literal["auto", "none"]

PAPERS_METHODS = "pgssn0", "pgssnq", "pgipn"
_COARSEST = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverOptions:
    method: MethodName = option(
        "auto",
        "auto gives the best picture. pgssn0, pgssnq and pgipn are the paper's, for planes. "
        "richardson-lucy is the plain method",
        get_args(MethodName),
    )
    iterations: int | None = option(
        None,
        "how many steps richardson-lucy takes (default: 50 over the strength), and the most that "
        "the paper's methods may",
        "count",
        "N",
    )
    quality: Quality = option(
        "fast",
        "for the method auto: best gains about half a decibel, in several times as long",
        get_args(Quality),
    )
    noise: float | None = option(
        None,
        "the noise's standard deviation in the picture's own units, which chooses the Gaussian "
        "model (default: estimated)",
        "non_negative",
        "S",
    )
    strength: float = option(
        1.0,
        "multiplies the noise that the priors are set for: above 1 is smoother, below 1 crisper",
        "positive",
        "K",
    )
    resolution: float | None = option(
        None,
        "restore to a round Gaussian with this full width at half maximum in pixels, and not to "
        "single pixels. The flux is kept",
        "positive",
        "FWHM",
    )
    noise_model: NoiseModel = option(
        "auto",
        "gaussian is one level of noise. Under photon, or poisson, it grows with the light, as at "
        "a telescope or microscope. auto asks the picture, and takes a volume's for photons",
        get_args(NoiseModel),
    )
    camera: tuple[float, float, float] | None = option(
        None,
        "for photon noise: the picture's units for each photon, its value in the dark, and the "
        "read noise there (default: measured)",
        "camera",
        "GAIN,OFFSET,READ_NOISE",
    )
    tone_curve: ToneCurve = option(
        "auto",
        "auto allows for a camera's curve where a colour picture or a JPEG shows one. none takes "
        "the values for light",
        get_args(ToneCurve),
    )
    keep_bad_pixels: bool = option(
        False, "do not leave out hot and cold pixels, cosmic rays or a constant border"
    )
    workers: int | None = option(None, "the most cores to use (default: all)", "count", "N")

    def __post_init__(self) -> None:
        check_fields(self)
        if self.camera is not None and self.noise_model == "gaussian":
            raise ValueError(
                "a camera describes photon noise, so the noise model cannot be gaussian"
            )
        if self.model == "photon" and self.noise is not None:
            raise ValueError(
                "noise is one level for the whole picture, and photon noise has none: "
                "leave it out, and give the camera if you know it"
            )
        if self.model == "photon" and self.method in PAPERS_METHODS:
            raise ValueError(
                f"the method {self.method} takes the noise for Gaussian, so it cannot have photon "
                "noise or a camera"
            )
        if (self.resolution or 0) > _COARSEST:
            raise ValueError(
                f"resolution is in pixels, and at most {_COARSEST}, not {self.resolution:g}"
            )
        if self.iterations and self.method == "auto" and getattr(self, "denoiser", None) is None:
            raise ValueError(
                "the method auto has a fixed schedule, so iterations needs another method"
            )

    @property
    def model(self) -> NoiseModel:
        """The model of the noise that these choices settle, or "auto"."""
        if self.camera is not None or self.noise_model in ("photon", "poisson"):
            return "photon"
        gaussian = self.noise is not None or self.method in PAPERS_METHODS
        return "gaussian" if gaussian else self.noise_model
