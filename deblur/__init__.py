"""Image deblurring with sparse nonconvex priors. Solvers for min f + g are in `deblur.optim`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deblur.imaging.blur import Blur
    from deblur.imaging.estimate.estimation import estimate_psf
    from deblur.imaging.estimate.result import PsfEstimate
    from deblur.imaging.measure.camera import Camera
    from deblur.imaging.psf.field import PsfField
    from deblur.imaging.psf.formulas import airy_psf, disk_psf, gaussian_psf, moffat_psf, motion_psf
    from deblur.imaging.psf.optics import confocal_psf, widefield_psf
    from deblur.imaging.restoration import restore
    from deblur.imaging.result import Restoration
    from deblur.pipeline.api import restore_file
    from deblur.pipeline.one_file import RestoredFile

__all__ = [
    "Blur",
    "Camera",
    "PsfEstimate",
    "PsfField",
    "Restoration",
    "RestoredFile",
    "airy_psf",
    "confocal_psf",
    "disk_psf",
    "estimate_psf",
    "gaussian_psf",
    "moffat_psf",
    "motion_psf",
    "restore",
    "restore_file",
    "widefield_psf",
]

# The names load on first use, so that `deblur --help` imports no numerics.
_HOMES = {
    "Blur": "imaging.blur",
    "PsfEstimate": "imaging.estimate.result",
    "PsfField": "imaging.psf.field",
    "estimate_psf": "imaging.estimate.estimation",
    "Restoration": "imaging.result",
    "restore": "imaging.restoration",
    "RestoredFile": "pipeline.one_file",
    "restore_file": "pipeline.api",
    "Camera": "imaging.measure.camera",
    "airy_psf": "imaging.psf.formulas",
    "moffat_psf": "imaging.psf.formulas",
    "disk_psf": "imaging.psf.formulas",
    "gaussian_psf": "imaging.psf.formulas",
    "motion_psf": "imaging.psf.formulas",
    "widefield_psf": "imaging.psf.optics",
    "confocal_psf": "imaging.psf.optics",
}


def __getattr__(name: str) -> Any:
    if name == "optim":
        return import_module("deblur.optim")
    if name not in _HOMES:
        raise AttributeError(f"module 'deblur' has no attribute {name!r}")
    return getattr(import_module(f"deblur.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
