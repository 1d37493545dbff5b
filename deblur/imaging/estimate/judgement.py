"""Which candidate restores a picture best, and how likely that is better than the input.

Both are linear in the `Signs` of a trial. `benchmarks/fit_judge.py` fits them on generated
pictures, the first as a conditional logit and the second as a logistic model.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate import support
from deblur.imaging.estimate.candidates import Candidate
from deblur.imaging.estimate.inspection import Appearance
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.trial import trial
from deblur.imaging.methods import validity
from deblur.imaging.psf import Psf

SMOOTHER = 2.5
"""The strength at which the boldest candidate is tried too."""
DOUBTFUL = 0.75
"""Below this confidence, the user is told to check the result by eye."""
_LEAST_EVIDENCE, _LEAST_EXPLAINED = 0.005, 0.02  # A candidate under both is not worth a trial.
_SOME_EVIDENCE = 0.02  # Nats for each pixel. More counts by its logarithm.
_LEAST_KEPT, _SURE = 0.25, 0.88
_LIKELY, _WORTH_MILD = 0.6, 2 / 3  # The least probabilities of a better picture.
# The power of the odds of doing no harm, beside those of being the best choice; and their
# logarithm from which a safer trial is no better.
_CAUTION, _SAFE = 1.5, 2.4
_CRISP = 1.9
_FITTED_SIDE, _USUAL_LENGTH = 256, 24  # Pixels, in the pictures that the weights were fitted on.


class Signs(NamedTuple):
    """The first ones are `validity.Cues`, averaged where the PSF holds."""

    misfit: float
    unexplained: float
    change: float
    growth: float
    coarse_growth: float
    crispness: float
    contrast: float
    evidence: float
    against: float
    """The evidence where it is negative."""
    best_evidence: float
    """Of any candidate."""
    explained: float
    gaussian: float
    crisp_gaussian: float
    width: float
    length: float
    free_length: float
    """A free kernel that is long for its picture can take up the scene itself."""
    crispest: float
    plainly_crisp: float
    repetition: float
    repeated_evidence: float
    """A pattern passes for evidence."""
    kept: float
    """The logarithm of the share of the trial in which the PSF holds."""
    lamps: float
    lit_explained: float
    """The spectrum of a night picture is that of its lamps' own shape."""
    lit_evidence: float
    frame: float
    crisp_and_slight: float
    """Any lens leaves a slight softness, which is no blur."""
    scatter: float
    """The share of a kernel that is apart from its main piece. Noise draws such specks."""


# The constant of the odds; and for each sign, its weight in the odds and in the rank.
CONSTANT = 5.82
WEIGHTS = {
    "misfit": (-0.56, 0.21),
    "unexplained": (-0.19, -0.62),
    "change": (0.34, 0.73),
    "growth": (-2.15, -0.84),
    "coarse_growth": (2.32, -0.25),
    "crispness": (0.43, -0.04),
    "contrast": (-0.5, -0.27),
    "evidence": (0.35, 0.66),
    "against": (-0.11, -0.5),
    "best_evidence": (0.34, -0.0),
    "explained": (2.57, 2.61),
    "gaussian": (-1.55, -0.75),
    "crisp_gaussian": (1.94, 0.89),
    "width": (-0.35, -0.12),
    "length": (-0.59, -0.39),
    "free_length": (0.0, -0.3),
    "crispest": (-1.11, -0.0),
    "plainly_crisp": (-1.17, -0.0),
    "repetition": (-2.74, -0.0),
    "repeated_evidence": (-0.97, -0.93),
    "kept": (-0.43, 0.79),
    "lamps": (-0.23, -0.0),
    "lit_explained": (-2.12, -1.41),
    "lit_evidence": (0.92, 0.03),
    "frame": (0.87, 0.0),
    "crisp_and_slight": (-3.83, -2.26),
    "scatter": (-0.48, -0.11),
}


class Judged(NamedTuple):
    candidate: Candidate
    strength: float
    probability: float


def worth_trying(candidates: list[Candidate]) -> list[tuple[Candidate, float]]:
    """Return candidates, each with a strength."""
    worth = [
        each
        for each in candidates
        if each.mild or each.evidence >= _LEAST_EVIDENCE or each.explained >= _LEAST_EXPLAINED
    ]
    bold = sorted((each for each in worth if each.kind != "gaussian"), key=lambda c: c.evidence)
    return [(each, 1.0) for each in worth] + [(each, SMOOTHER) for each in bold[-1:]]


def _weights(cues: validity.Cues) -> Planes:
    """A cell counts by its contrast, up to a limit."""
    weights = np.exp(cues.contrast)
    return np.minimum(weights, np.percentile(weights, 80))


def _scatter(psf: Psf) -> float:
    pieces, _ = ndimage.label(psf > 0, np.ones((3, 3)))
    return float(1 - np.bincount(pieces.ravel(), psf.ravel()).max())


def signs(
    candidate: Candidate, rivals: list[Candidate], cues: validity.Cues, look: Appearance
) -> Signs:
    weights, holds = _weights(cues), validity.holds(cues) + 0.05
    kept, weights = np.log(np.average(holds, weights=weights)), weights * holds
    means = (np.average(getattr(cues, name), weights=weights) for name in Signs._fields[:7])
    evidence, best = np.arcsinh(
        np.divide((candidate.evidence, max(each.evidence for each in rivals)), _SOME_EVIDENCE)
    )
    pixels, gaussian = support.length(candidate.psf), candidate.kind == "gaussian"
    shrunk = min(max(_USUAL_LENGTH / pixels, _FITTED_SIDE / look.side / candidate.scale), 1)
    length, width = np.log(pixels * shrunk), np.log(shrunk / np.sum(candidate.psf**2))
    return Signs._make(
        (
            *means,
            *(evidence, min(evidence, 0), best, candidate.explained),
            *(gaussian, gaussian * np.log(look.crispness)),
            *(width, length, length * (candidate.kind == "free")),
            *(np.log(look.crispest), max(look.crispest - _CRISP, 0)),
            *(look.repetition, look.repetition * evidence),
            *(kept, look.lamps, look.lamps * candidate.explained, look.lamps * evidence),
            *(look.frame, np.log(look.crispest) * np.sqrt(np.sum(candidate.psf**2))),
            _scatter(candidate.psf),
        )
    )


def judge(
    pyramid: Pyramid, candidates: list[Candidate], look: Appearance, threads: ThreadPool
) -> list[Judged]:
    """Try the candidates, and return them with the most promising first."""
    weights = np.array([WEIGHTS[name] for name in Signs._fields])

    def tried(candidate: Candidate, strength: float) -> tuple[float, float, Judged]:
        cues, _ = validity.find_cues(*trial(pyramid, candidate, strength))
        found = signs(candidate, candidates, cues, look)
        odds, rank = np.array(found) @ weights
        probability = float(special.expit(odds + CONSTANT))
        # The weights know what is left after the mending, and too few pictures that it must save.
        kept = np.average(validity.holds(cues, probability), weights=_weights(cues))
        probability *= bool(kept > _LEAST_KEPT)
        cautious = rank + _CAUTION * min(odds + CONSTANT, _SAFE)
        return rank, cautious, Judged(candidate, strength, probability)

    results = threads.each(partial(tried, *each) for each in worth_trying(candidates))
    results = sorted(results, key=lambda each: -each[0])
    if results and results[0][2].candidate.kind == "free":  # It may have been fitted to noise.
        results.sort(key=lambda each: -each[1])
    ranked = [judged for *_, judged in results]
    # A smoother result is a step down: a sure PSF has no need of it, and a doubtful one takes it.
    plain = {id(each.candidate): each.probability for each in ranked if each.strength == 1}
    smoother = {id(e.candidate) for e in ranked if e.strength > 1 and e.probability >= _LIKELY}

    def offered(each: Judged) -> bool:
        if each.strength > 1:
            return plain[id(each.candidate)] <= _SURE
        return each.probability >= DOUBTFUL or id(each.candidate) not in smoother

    return list(filter(offered, ranked))


def choose(ranked: list[Judged]) -> Judged | None:
    """Return the most promising candidate that is likely to help.

    Where only a Gaussian was sought, as in a frame, even odds will do: it cannot echo. A mild
    sharpening has little to win, and so must be surer.
    """
    least = 0.5 if all(each.candidate.kind == "gaussian" for each in ranked) else _LIKELY
    likely = (e for e in ranked if e.probability >= (_WORTH_MILD if e.candidate.mild else least))
    return next(likely, None)
