"""Search for a free-form kernel from coarse to fine, from several starts at once.

A fit succeeds when it has about the room that the blur needs, which is not known. So new starts
join at every octave, each with room for half as long a blur as the last. Once they have had two
octaves to grow, they compete on the evidence, and only the best few go on.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.estimate import support
from deblur.imaging.estimate.contrast import evened
from deblur.imaging.estimate.evidence import Judge
from deblur.imaging.estimate.free import KernelFit
from deblur.imaging.estimate.ink import ink_of, may_be_a_page
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.streaks import streak_kernels
from deblur.imaging.measure.noise import finest_sigma
from deblur.imaging.psf import Psf


class Refinement(NamedTuple):
    """How a kernel is improved at one scale. Each pair falls from its first step to its last."""

    percentile: float | None
    """Contrast above this is held down. With None, the picture is taken for ink on a page."""
    penalties: tuple[float, float]
    ridges: tuple[float, float] = (0.3, 0.04)
    faint: tuple[float, float] = (0.05, 0.05)
    """Taps below this share of the largest are dropped."""
    steps: int = 4
    window: int = 384
    growth: int = 6
    """Pixels that the kernel may gain on each side."""
    polishing: bool = False
    """Only then is the noise measured: under a rough kernel, detail would pass for it."""


# The first finds long, faint paths by the strongest edges. The second listens to all the picture,
# and so copes with lamps.
_STARTS = Refinement(80, (2.2, 0.55)), Refinement(20, (1.1, 0.35))
_TEXT_START = Refinement(None, (0.8, 0.3), faint=(0.25, 0.15), steps=5)
# Fainter edges come in, and then the strong ones get their full weight back.
_POLISH = Refinement(35, (1.3, 0.4), (0.04, 0.01), (0.04, 0.03), 8, 512, polishing=True)
_TEXT_POLISH = Refinement(
    None, (0.3, 0.07), (0.01, 0.005), (0.12, 0.05), 18, 384, 4, polishing=True
)
_FINISH = Refinement(90, (0.4, 0.08), (0.006, 0.003), (0.03, 0.03), 6, 704, 3, polishing=True)
_TOLERATED = 0.1  # A polish that loses more than this share of the evidence is undone.
_MOST_NOISE = 0.5  # Where the gradients are nothing but noise.
_ZOOM = 2**0.5
_FIRST_SIZE, _GROWN_SIZE = 7, 24  # Pixels of room at which a start begins, and competes.
_LEAST_ROOM = 20  # No start has less room than this, unless it is the only one.
_STREAK_WINDOW = 900
_SURVIVORS = 2
_SAME = 0.96  # The likeness from which two kernels count as one.
_LONGEST = 100  # Pixels. A longer kernel is not fitted at a finer scale.


@dataclass(frozen=True, eq=False)
class Kernel:
    """A PSF for the copy of the picture at `scale`."""

    psf: Psf
    scale: float
    room: float
    """The most that it may span, in pixels of the whole picture."""
    schedule: Refinement

    @property
    def for_text(self) -> bool:
        return self.schedule.percentile is None

    def at(self, scale: float) -> Psf:
        return support.zoomed(self.psf, scale / self.scale)


def _improved(
    pyramid: Pyramid,
    kernel: Kernel,
    scale: float,
    schedule: Refinement,
    threads: ThreadPool,
) -> Kernel:
    psf = support.reframed(kernel.at(scale), schedule.growth, max(round(kernel.room * scale), 3))
    size, percentile = max(psf.shape), schedule.percentile
    picture = pyramid.window(scale, max(schedule.window, 4 * size))
    picture = ink_of(picture, size) if percentile is None else evened(picture, size, percentile)
    noise = min(finest_sigma(picture, psf), _MOST_NOISE) if schedule.polishing else 0.0
    shared = threads if schedule.polishing else SERIAL
    fit = KernelFit(picture, psf.shape, noise, shared, ink=percentile is None)
    first, last = np.transpose((schedule.penalties, schedule.ridges, schedule.faint))
    for penalty, ridge, faint in np.geomspace(first, last, schedule.steps):
        threads.report(0.0)
        psf = support.cleaned(fit.improved(psf, penalty, ridge), faint)
    return Kernel(psf, scale, kernel.room, schedule)


def _best(pyramid: Pyramid, kernels: list[Kernel], threads: ThreadPool) -> list[Kernel]:
    """Return the few different kernels that explain the picture best, the best first.

    The best kernel for text always goes on: it is pruned hard, and scores low until it is polished.
    """
    judge = Judge(pyramid, kernels[0].scale, max(max(kernel.psf.shape) for kernel in kernels))
    evidence = threads.each(partial(judge.fitted_log_evidence, kernel.psf) for kernel in kernels)
    kept: list[Kernel] = []
    for kernel in (kernels[i] for i in np.argsort(evidence)[::-1]):
        first_text = kernel.for_text and not any(other.for_text for other in kept)
        if (len(kept) < _SURVIVORS or first_text) and all(
            support.likeness(kernel.psf, other.psf) < _SAME for other in kept
        ):
            kept.append(kernel)
    return kept


def search(pyramid: Pyramid, max_size: int, finest: float, threads: ThreadPool) -> list[Kernel]:
    """Return rough kernels of at most `max_size` pixels, the best first, at a scale to `finest`."""
    levels = max(math.ceil(math.log(max_size * finest / _FIRST_SIZE, _ZOOM)), 0)
    page = may_be_a_page(pyramid.window(finest / 2, _TEXT_START.window))
    starts = (*_STARTS, _TEXT_START) if page else _STARTS
    young: list[Kernel] = []
    grown: list[Kernel] = []
    for done in range(levels + 1):
        scale, room = finest * 2 ** ((done - levels) / 2), max_size / _ZOOM**done
        if done == 0 or (done % 2 == 0 and room * finest >= _LEAST_ROOM):
            young += [Kernel(np.ones((1, 1)), scale, room, start) for start in starts]
        kernels = threads.each(
            partial(_improved, pyramid, kernel, scale, kernel.schedule, threads)
            for kernel in grown + young
        )
        young = [k for k in kernels if k.room * scale < _GROWN_SIZE and done < levels]
        grown = [kernel for kernel in kernels if kernel not in young]
        if grown:
            grown = _best(pyramid, grown, threads)
            if support.length(grown[0].psf) > _LONGEST:
                break
            grown = [kernel for kernel in grown if support.length(kernel.psf) <= _LONGEST]
    return grown


def _polish_for(kernel: Kernel) -> Refinement:
    """A kernel that the strongest edges found goes on trusting them."""
    percentile = kernel.schedule.percentile
    if percentile is None:
        return _TEXT_POLISH
    return _POLISH._replace(percentile=max(percentile, _POLISH.percentile or 0))


def _polished(
    pyramid: Pyramid, kernel: Kernel, schedule: Refinement, judge: Judge, threads: ThreadPool
) -> Kernel:
    """Refine a kernel on more of the picture, if the evidence bears that out."""
    start = replace(kernel, psf=support.balanced(kernel.psf, exactly=True))
    refined = _improved(pyramid, start, kernel.scale, schedule, threads)
    bar = judge.fitted_log_evidence(kernel.psf)
    return (
        refined if judge.fitted_log_evidence(refined.psf) >= bar - _TOLERATED * abs(bar) else kernel
    )


def polished(
    pyramid: Pyramid, rough: list[Kernel], max_size: int, judge: Judge, threads: ThreadPool
) -> list[Psf]:
    """Refine the search's best kernel, and its best for text. The better one comes first."""
    best_of_each = {kernel.for_text: replace(kernel, room=max_size) for kernel in reversed(rough)}
    kernels = [
        _polished(pyramid, kernel, _polish_for(kernel), judge, threads)
        for kernel in best_of_each.values()
    ]
    best, *others = sorted(kernels, key=lambda kernel: -judge.fitted_log_evidence(kernel.psf))
    return [kernel.psf for kernel in (_polished(pyramid, best, _FINISH, judge, threads), *others)]


def from_streaks(
    pyramid: Pyramid, scale: float, max_size: int, judge: Judge, threads: ThreadPool
) -> list[Psf]:
    """Return a kernel that starts from the streak of a light, if the picture has any."""
    longest = min(round(max_size * scale), _LONGEST)
    if not (streaks := streak_kernels(pyramid.window(scale, _STREAK_WINDOW), longest)):
        return []
    kernel = Kernel(max(streaks, key=judge.fitted_log_evidence), scale, max_size, _STARTS[1])
    kernel = _improved(pyramid, kernel, scale, _STARTS[1]._replace(growth=3), threads)
    return [_polished(pyramid, kernel, _POLISH, judge, threads).psf]
