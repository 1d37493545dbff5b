"""One tile under the photon model, from its own units to photons and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, result_dtype
from deblur.imaging.interfaces import Solution
from deblur.imaging.measure.bad_pixels import find_spikes
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.measure.camera import Camera
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.measure.noise_model import to_photons
from deblur.imaging.methods.photons.stages import BEST, FAST, Counts, deconvolve_counts
from deblur.imaging.methods.settings import Settings

_STRENGTH_BOUNDS = 0.03, 100.0  # Beyond them the counts leave single precision.
_ONE_COLOUR = 10  # Three channels are colours if their second mix is this much fainter.


def restore_counted(
    tile: NDArray[Any],
    hidden: Mask,
    settings: Settings,
    calibration: Calibration,
    threads: ThreadPool,
) -> Solution:
    """Restore a tile, channels first, whose `hidden` pixels are unobserved."""
    channels = calibration.photons * (len(tile) // len(calibration.photons))
    data = np.array([to_photons(v, each.camera) for v, each in zip(tile, channels, strict=True)])
    data[hidden] = np.nan
    spikes = None
    if not settings.keep_bad_pixels:
        spikes = np.array([find_spikes(counts, settings.psf, counted=True) for counts in data])
        data[spikes] = np.nan
    # Noise that is `strength` times larger is that of fewer, larger photons.
    larger = float(np.clip(settings.strength, *_STRENGTH_BOUNDS)) ** 2
    data /= larger
    counts = Counts(
        data,
        np.array([each.floor / larger for each in channels], np.float32),
        np.array([ceiling(plane) for plane in data], np.float32),
        calibration.basis,
        colour=len(tile) == 3 and calibration.faintness[1] > _ONE_COLOUR,
    )
    schedule = BEST if settings.quality == "best" else FAST
    solved = deconvolve_counts(counts, settings.psf, schedule, settings.photon_tuning, threads)
    picture = np.empty(tile.shape, result_dtype(tile.dtype))
    for c, channel in enumerate(channels):
        with np.errstate(over="ignore"):
            picture[c] = _in_units(solved.scene[c], channel.camera, larger)
        if (tile[c] == tile[c].flat[0]).all() and np.isfinite(tile[c].flat[0]):
            picture[c] = tile[c]  # An empty channel stays empty.
    misfit = solved.misfit * min(larger, 1) ** 0.5
    return Solution(picture, solved.iterations, solved.change, misfit, spikes)


def _in_units(scene: NDArray[np.float32], camera: Camera, larger: float) -> NDArray[np.float64]:
    return scene.astype(np.float64) * (camera.gain * larger) + camera.zero
