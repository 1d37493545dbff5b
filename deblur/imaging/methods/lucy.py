"""Plain Richardson-Lucy from a flat start, with the scene beyond the frame solved for."""

import numpy as np

from deblur.imaging.data_terms.poisson import PoissonTerm
from deblur.imaging.loops.lucy import RichardsonLucy
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.operators.canvas import on_canvas

_STEPS = 50  # As in scikit-image.
_SPAN = 1e6  # The steps ignore the scale, so the range is put far above the term's least mean.


def solve(problem: TileProblem) -> Solution:
    settings, calibration, size = problem.settings, problem.calibration, problem.data.shape[1:]
    blur, (shape, pads, frame) = on_canvas(settings.psf, size, problem.threads)
    # The method needs light that is not negative.
    dark = 0 if settings.camera is None else settings.camera[1]
    origin = np.float32(min((dark - problem.zeros[0]) / problem.units[0], problem.lowest))
    gain = np.float32(_SPAN * problem.units[0] / calibration.scale)
    counts = (problem.data[0] - origin) * gain
    term = PoissonTerm(np.pad(counts, pads, constant_values=np.nan)[blur.recorded])
    level = np.nansum(counts, dtype=float) / max(int(np.isfinite(counts).sum()), 1)
    loop = RichardsonLucy(blur, term, term.weights(), np.full(shape, level, np.float32))
    steps = settings.iterations or max(round(_STEPS / max(settings.strength, 0.01)), 1)
    for step in range(steps):
        if step == steps - 1:
            previous = loop.x.copy()
        loop.step()
        problem.threads.report(problem.share / steps)
    seen = np.newaxis, ..., *frame[-2:]
    blurred, change = (blur.forward(x)[seen] / gain for x in (loop.x, loop.x - previous))
    return Solution(loop.x[np.newaxis, *frame] / gain + origin, blurred + origin, steps, change)
