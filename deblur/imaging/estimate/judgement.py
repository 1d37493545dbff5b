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
from deblur.imaging.estimate.inspection import Look
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.trial import trial
from deblur.imaging.methods import validity

SMOOTHER = 2.5
"""The strength at which the boldest candidate is tried too."""
_LEAST_EVIDENCE, _LEAST_EXPLAINED = 0.005, 0.02  # A candidate under both is not worth a trial.
_SOME_EVIDENCE = 0.02  # Nats for each pixel. More counts by its logarithm.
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
    frame: float
    crisp_and_slight: float
    """Any lens leaves a slight softness, which is no blur."""


# The constant of the odds; and for each sign, its weight in the odds and in the rank.
CONSTANT = 6.45
WEIGHTS = {
    "misfit": (-0.67, 0.21),
    "unexplained": (-0.15, -0.65),
    "change": (0.23, 0.78),
    "growth": (-1.79, -1.24),
    "coarse_growth": (2.92, -0.22),
    "crispness": (0.94, 0.02),
    "contrast": (-0.39, -0.28),
    "evidence": (0.8, 0.75),
    "against": (0.03, -0.56),
    "best_evidence": (0.4, 0.0),
    "explained": (2.31, 1.69),
    "gaussian": (-2.03, -0.65),
    "crisp_gaussian": (2.33, 0.71),
    "width": (-0.7, -0.18),
    "length": (-0.59, -0.44),
    "free_length": (-0.1, -0.32),
    "crispest": (-1.27, -0.0),
    "plainly_crisp": (-1.24, -0.0),
    "repetition": (-2.85, -0.0),
    "repeated_evidence": (-1.33, -0.89),
    "kept": (-0.09, 0.62),
    "frame": (2.06, -0.0),
    "crisp_and_slight": (-5.9, -3.81),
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


def signs(candidate: Candidate, rivals: list[Candidate], cues: validity.Cues, look: Look) -> Signs:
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
            *(kept, look.frame, np.log(look.crispest) * np.sqrt(np.sum(candidate.psf**2))),
        )
    )


def judge(
    pyramid: Pyramid, candidates: list[Candidate], look: Look, threads: ThreadPool
) -> list[Judged]:
    """Try the candidates, and return them with the most promising first."""
    weights = np.array([WEIGHTS[name] for name in Signs._fields])

    def tried(candidate: Candidate, strength: float) -> tuple[float, Judged]:
        cues, _ = validity.find_cues(*trial(pyramid, candidate, strength))
        odds, rank = np.array(signs(candidate, candidates, cues, look)) @ weights
        return rank, Judged(candidate, strength, float(special.expit(odds + CONSTANT)))

    results = threads.each(partial(tried, *each) for each in worth_trying(candidates))
    return [judged for _, judged in sorted(results, key=lambda each: -each[0])]
