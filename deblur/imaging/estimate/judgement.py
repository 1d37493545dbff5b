"""Which candidate restores a picture best, and how likely that is better than the input.

Both are linear in the `Signs` of a trial. `benchmarks/fit_judge.py` fits them on generated
pictures, the first as a conditional logit and the second as a logistic model.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.estimate import support
from deblur.imaging.estimate.candidates import Candidate
from deblur.imaging.estimate.inspection import Appearance
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.trial import trial
from deblur.imaging.methods import validity

SMOOTHER = 2.5
"""The strength at which the boldest candidate is tried too."""
_LEAST_EVIDENCE, _LEAST_EXPLAINED = 0.005, 0.02  # A candidate under both is not worth a trial.
_SOME_EVIDENCE = 0.02  # Nats for each pixel. More counts by its logarithm.
_LEAST_KEPT, _SURE = 0.3, 0.88
_LIKELY = 2 / 3  # The least probability of a better picture at which a PSF is used.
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
    frame: float
    crisp_and_slight: float
    """Any lens leaves a slight softness, which is no blur."""


# The constant of the odds; and for each sign, its weight in the odds and in the rank.
CONSTANT = 6.44
WEIGHTS = {
    "misfit": (-0.4, 0.16),
    "unexplained": (-0.18, -0.62),
    "change": (0.29, 0.74),
    "growth": (-1.74, -1.31),
    "coarse_growth": (1.6, 0.02),
    "crispness": (0.84, -0.36),
    "contrast": (-0.43, -0.35),
    "evidence": (0.71, 0.75),
    "against": (-0.19, -0.58),
    "best_evidence": (0.41, -0.0),
    "explained": (2.7, 2.41),
    "gaussian": (-1.68, -0.94),
    "crisp_gaussian": (2.24, 1.24),
    "width": (-0.54, -0.12),
    "length": (-0.67, -0.28),
    "free_length": (0.0, -0.34),
    "crispest": (-1.13, 0.0),
    "plainly_crisp": (-1.31, 0.0),
    "repetition": (-2.66, -0.0),
    "repeated_evidence": (-1.21, -0.95),
    "kept": (-0.57, 0.82),
    "lamps": (-0.04, -0.0),
    "lit_explained": (-2.57, -1.2),
    "frame": (1.19, 0.0),
    "crisp_and_slight": (-4.95, -2.48),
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


def signs(
    candidate: Candidate, rivals: list[Candidate], cues: validity.Cues, look: Appearance
) -> Signs:
    weights = np.exp(cues.contrast)
    weights, holds = np.minimum(weights, np.percentile(weights, 80)), validity.holds(cues) + 0.05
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
            *(kept, look.lamps, look.lamps * candidate.explained),
            *(look.frame, np.log(look.crispest) * np.sqrt(np.sum(candidate.psf**2))),
        )
    )


def judge(
    pyramid: Pyramid, candidates: list[Candidate], look: Appearance, threads: ThreadPool
) -> list[Judged]:
    """Try the candidates, and return them with the most promising first."""
    weights = np.array([WEIGHTS[name] for name in Signs._fields])

    def tried(candidate: Candidate, strength: float) -> tuple[float, Judged]:
        cues, _ = validity.find_cues(*trial(pyramid, candidate, strength))
        found = signs(candidate, candidates, cues, look)
        odds, rank = np.array(found) @ weights
        # The weights know what is left after the mending, and too few pictures that it must save.
        probability = special.expit(odds + CONSTANT) * (found.kept > np.log(_LEAST_KEPT))
        return rank, Judged(candidate, strength, float(probability))

    results = threads.each(partial(tried, *each) for each in worth_trying(candidates))
    ranked = [judged for _, judged in sorted(results, key=lambda each: -each[0])]
    # A smoother result is a step down, which a sure PSF has no need of.
    sure = {
        id(each.candidate) for each in ranked if each.probability > _SURE and each.strength == 1
    }
    return [each for each in ranked if each.strength == 1 or id(each.candidate) not in sure]


def choose(ranked: list[Judged]) -> Judged | None:
    """Return the most promising candidate if it is likely to help, or else the safest that is."""
    order = ranked[:1] + sorted(ranked, key=lambda each: -each.probability)
    return next((each for each in order if each.probability >= _LIKELY), None)
