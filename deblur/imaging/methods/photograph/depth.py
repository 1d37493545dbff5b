"""The photograph's stages, under defocus that changes with depth.

All depths are solved together, because whole restorations that are pasted side by side ring from
each other's edges. The radii are a guess, and no lens draws a perfect disk, so the data are trusted
less where they are steep, and far less where the radius jumps.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.data_terms.gaussian import variance_with_psf_error
from deblur.imaging.loops.inexact_admm import InexactAdmm
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.methods.photograph.stages import Stages
from deblur.imaging.methods.photograph.tuning import USERS_STEPS
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.methods.settings import Settings
from deblur.imaging.operators.layered import LayeredBlur
from deblur.imaging.psf.defocus import CELL, disk_or_point

_LEAST_NOISE = 0.009  # As a share of the value range. It stands in for the disks' errors.
_RADIUS_ERROR, _JUMP_ERROR = 0.11, 1.0  # How far an edge may be misplaced, over each of these.


def with_lens_error(calibration: Calibration, settings: Settings) -> Calibration:
    """Raise a measured noise to what a guessed disk can be trusted to."""
    least = _LEAST_NOISE * calibration.scale if settings.noise is None else 0
    return replace(calibration, noise=max(calibration.noise, least), psf_error=0.0)


def solve(problem: TileProblem) -> Solution:
    settings, data, defocus = problem.settings, problem.data, problem.settings.defocus
    assert defocus
    if not defocus.radii.any():
        problem.threads.report(problem.share)
        return Solution(fill_missing(data), fill_missing(data), 0, np.zeros_like(data))
    # The canvas needs a margin for the widest disk.
    psf = np.pad(settings.psf, (len(disk_or_point(defocus.widest)) - len(settings.psf)) // 2)
    stages = Stages(replace(problem, settings=replace(settings, psf=psf)))
    start, term, shape = stages.admm.x, stages.admm.term, stages.admm.blur.shape
    pads = [(part.start, side - part.stop) for part, side in zip(stages.frame, shape, strict=True)]

    def on_canvas(cells: Planes | Mask) -> Planes:
        pixels = defocus.on_pixels(cells.astype(np.float32), data.shape[1:])
        return ndimage.uniform_filter(np.pad(pixels, pads, "edge"), CELL + 1)

    radii = np.unique(defocus.radii).tolist()
    masks = [on_canvas(defocus.radii == radius) for radius in radii]
    blur = LayeredBlur(list(map(disk_or_point, radii)), masks, problem.threads)
    jumps = ndimage.morphological_gradient(defocus.radii, 3)
    errors = on_canvas(_JUMP_ERROR * jumps + _RADIUS_ERROR * defocus.radii) / problem.noise
    term.variance[:] = 1 + errors**2 * (variance_with_psf_error(start[0], 1.0) - 1)  # type: ignore[attr-defined]
    stages.admm = admm = InexactAdmm(blur, term, start)  # type: ignore[assignment]
    stages.edges()
    if settings.denoiser:
        x = stages.users(settings.denoiser, settings.iterations or USERS_STEPS)
    else:
        x = stages.groups(stages.blocks()) if settings.quality == "best" else stages.blocks()
    # The result fades into the input on the soft side of where they meet.
    x, share = stages.floored(x), np.maximum(2 * on_canvas(defocus.radii > 0)[stages.frame] - 1, 0)
    scene, blurred = (
        np.where(np.isnan(data), each, data + share * (each - data))
        for each in (stages.picture(x), stages.blurred(x))
    )
    change = share * stages.picture(blur.forward(admm.x - admm.previous))
    return Solution(scene, blurred, admm.iterations, change)
