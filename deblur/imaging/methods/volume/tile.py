"""One block of a volume, from its own units to photons and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, Planes, result_dtype
from deblur.imaging.interfaces import Solution
from deblur.imaging.measure.bad_pixels import find_spikes
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume.calibration import blank_planes, counts_of
from deblur.imaging.methods.volume.descent import Counts, VolumeDescent
from deblur.imaging.psf.geometry import Geometry

_STRENGTH_BOUNDS = 0.03, 100.0  # Beyond them the counts leave single precision.
_AVERAGE_EVERY = 16  # Steps.
_LIFT = 0.1  # Photons. The likelihood has no bound on its slope at zero.


def _distance(mean: Planes, other: Planes, counts: Counts) -> float:
    """Return the RMS difference over the noise, where the counts were observed and not clipped."""
    total, voxels = 0.0, 0
    for model, plane, data in zip(mean, other, counts.data, strict=True):
        used = data < counts.ceiling
        total += float(np.sum((model - plane) ** 2 / model, where=used, dtype=np.float64))
        voxels += int(np.count_nonzero(used))
    return (total / max(voxels, 1)) ** 0.5


def _solve(counts: Counts, settings: Settings, threads: ThreadPool, share: float) -> Solution:
    """For "best", go on from where "fast" ends, and average along the way.

    Faint and broad things gain from more steps, while bright spots ring for a long time.
    """
    tuning, geometry = settings.volume_tuning, Geometry.of(settings.psf, settings.z_aspect)
    steps = tuning.best_steps if settings.quality == "best" else tuning.fast_steps
    averaged = range(steps, tuning.fast_steps - 1, -_AVERAGE_EVERY)
    descent = VolumeDescent(counts, settings.psf, geometry, tuning, threads)
    scene = np.zeros_like(counts.data)
    for step in range(1, steps):
        descent.step()
        threads.report(share / (steps - 1))
        if step in averaged:
            scene += descent.scene()
    before = descent.mean()
    descent.step()
    mean = descent.mean()
    change, misfit = (_distance(mean, other, counts) for other in (before, counts.data))
    del before, mean
    scene += descent.scene()
    scene /= len(averaged)
    return Solution(scene, steps, change, misfit)


def restore_volume(
    tile: NDArray[Any],
    hidden: Mask,
    settings: Settings,
    calibration: Calibration,
    threads: ThreadPool,
) -> Solution:
    """Restore a block, channels first, whose `hidden` voxels are unobserved."""
    picture, spikes = np.empty(tile.shape, result_dtype(tile.dtype)), np.zeros(tile.shape, bool)
    # Noise that is `strength` times larger is that of fewer, larger photons.
    larger = float(np.clip(settings.strength, *_STRENGTH_BOUNDS)) ** 2
    iterations, change, misfit = 0, 0.0, 0.0
    for c, values in enumerate(tile):
        if np.isfinite(values.flat[0]) and (values == values.flat[0]).all():
            picture[c] = values  # An empty channel stays empty.
            threads.report(1 / len(tile))
            continue
        channel = calibration.volumes[c % len(calibration.volumes)]
        data = counts_of(values, channel.camera)
        blank = blank_planes(values) & (not settings.keep_bad_pixels)
        data[hidden[c]], data[blank] = np.nan, np.nan
        if not settings.keep_bad_pixels:
            spikes[c] = find_spikes(data, settings.psf, counted=True)
            data[spikes[c]] = np.nan
        floor = channel.floor / larger
        lift = max(-floor, 0) + _LIFT
        data /= larger
        data += lift
        solved = _solve(Counts(data, floor + lift, ceiling(data)), settings, threads, 1 / len(tile))
        gain = np.float64(channel.camera.gain * larger)
        with np.errstate(over="ignore"):
            for plane, scene in zip(picture[c], solved.picture, strict=True):
                plane[:] = scene * gain + (channel.camera.zero - lift * gain)
        picture[c, blank] = values[blank]
        iterations, change = solved.iterations, max(change, solved.change)
        misfit = max(misfit, solved.misfit * min(larger, 1) ** 0.5)
    return Solution(picture, iterations, change, misfit, spikes)
