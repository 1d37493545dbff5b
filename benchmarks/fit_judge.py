"""Fit the judge of an estimated PSF on generated pictures, or report its calibration.

    python benchmarks/fit_judge.py fit [--seed 1] [--cases 330] [--cache FOLDER]
    python benchmarks/fit_judge.py report --seed 2 [--cases 150]

`fit` prints the weights of `methods/validity.py` and `estimate/judgement.py`.
"""

import argparse
import pickle
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from camera_cases import SIDE, Shot, shot
from scipy import ndimage, optimize, special
from skimage.registration import phase_cross_correlation

import deblur
from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.estimate import judgement, support
from deblur.imaging.estimate.candidates import PatternError, gather
from deblur.imaging.estimate.inspection import Appearance
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.trial import LONGEST, trial
from deblur.imaging.methods import validity

_INNER = np.s_[12:-12, 12:-12]
_UNSEEN = 2  # A squared error, in grey levels, that nobody would notice.
_HARM = 3  # Inventing detail is this much worse than leaving it soft.
_RIDGE = 3e-3
_TEMPERATURE = 0.7  # Decibels. A candidate that gains this much more is e times as good a choice.


def grey(picture: np.ndarray) -> np.ndarray:
    return picture @ [0.299, 0.587, 0.114] if picture.shape[2] == 3 else picture[..., 0] * 1.0


def errors(result: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Subtract what was wanted, after the shift that an estimated kernel is free to make."""
    window = np.outer(*map(np.hanning, result.shape))
    pair = ((a - ndimage.gaussian_filter(a, 4)) * window for a in (result, wanted))
    shift = phase_cross_correlation(*pair, upsample_factor=4, normalization=None)[0].clip(-8, 8)
    both = result - wanted, result - ndimage.shift(wanted, shift, mode="nearest")
    return min(both, key=lambda gaps: np.mean(gaps[_INNER] ** 2)).astype(np.float32)


def gain(before: np.ndarray, after: np.ndarray) -> float:
    old, new = (np.mean(gaps[_INNER] ** 2) + _UNSEEN for gaps in (before, after))
    return float(10 * np.log10(old / new))


def trials(case: Shot) -> tuple:
    """Return the candidates, and for each try its trial and the same at the full size."""
    pyramid = Pyramid(np.moveaxis(case.recorded, 2, 0))
    try:
        found = gather(
            pyramid, 1, "gaussian" if "frame" in case.traits else "auto", SIDE // 4, SERIAL
        )
    except PatternError:
        found = []
    rows = []
    for candidate, strength in judgement.worth_trying(found):
        small = whole = trial(pyramid, candidate, strength)
        if support.length(candidate.psf) > LONGEST:
            whole = trial(pyramid, candidate, strength, SIDE)
        rows.append((candidate, strength, small, whole))
    return found, rows


def example(seed: int, cache: Path | None, index: int, only: str | None) -> dict:
    case, file = shot(seed, index, only), cache and cache / f"{seed}-{index}.pickle"
    found, rows = pickle.loads(file.read_bytes()) if file and file.exists() else trials(case)
    if file and not file.exists():
        file.write_bytes(pickle.dumps((found, rows)))
    recorded, wanted, tries = grey(case.recorded), grey(case.wanted), []
    for candidate, strength, small, whole in rows:
        if whole.data.shape == recorded.shape:
            line = np.polyfit(whole.data.ravel()[::7], recorded.ravel()[::7], 1)
            after = errors(np.polyval(line, whole.scene).clip(0, 255), wanted)
            local = validity.find_cues(*whole)
            cues = local[0] if small is whole else validity.find_cues(*small)[0]
            tries.append((candidate, strength, cues, *local, after))
    look = Appearance.of(Pyramid(np.moveaxis(case.recorded, 2, 0)), 1, "frame" in case.traits)
    sharp, before = "sharp" in case.traits, errors(recorded, wanted)
    return {"sharp": sharp, "found": found, "look": look, "before": before, "tries": tries}


def fitted(signs: np.ndarray, loss: Callable, ridge: float) -> np.ndarray:
    """Minimise loss(scores), which returns its gradient too. The constant comes first."""
    mean, spread = signs.mean(axis=0), signs.std(axis=0)
    design = np.c_[np.ones(len(signs)), (signs - mean) / spread]

    def penalised(weights: np.ndarray) -> tuple[float, np.ndarray]:
        (value, slopes), free = loss(design @ weights), np.r_[0, weights[1:]]
        return value + ridge * free @ free / 2, design.T @ slopes + ridge * free

    best = optimize.minimize(penalised, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x
    return np.r_[best[0] - best[1:] @ (mean / spread), best[1:] / spread]


def logistic(signs: np.ndarray, better: np.ndarray, stakes: np.ndarray) -> np.ndarray:
    stakes = stakes / stakes.sum()
    return fitted(
        signs,
        lambda z: (
            stakes @ (np.logaddexp(0, z) - better * z),
            stakes * (special.expit(z) - better),
        ),
        _RIDGE,
    )


def fit_validity(examples: list[dict]) -> tuple[float, ...]:
    """A cell counts by how much is won or lost in it, under the likeliest bold kernel."""
    cues, stakes, inner = [], [], np.s_[3:-3:2, 3:-3:2]
    for each in examples:
        bold = [t for t in each["tries"] if t[0].kind != "gaussian" and t[0].evidence > 0.005]
        if bold and not each["sharp"]:
            *_, local, cell, after = max(bold, key=lambda t: (t[0].evidence, -t[1]))
            old, new = (
                ndimage.gaussian_filter(binned(a * a, cell), 1.5) for a in (each["before"], after)
            )
            stakes.append(((old - new) / (old.mean() + new.mean()))[inner].ravel())
            cues.append(np.array(local)[:, *inner].reshape(len(local), -1).T)
    won = np.hstack(stakes)
    stake = np.abs(won).clip(0, 1) * np.where(won > 0, 1, _HARM)
    return tuple(logistic(np.vstack(cues), won > 0, stake).round(2).tolist())


def fit_judgement(examples: list[dict]) -> tuple[np.ndarray, np.ndarray]:
    rows = []
    for number, each in enumerate(examples):
        for candidate, _, cues, local, cell, after in each["tries"]:
            before = each["before"]
            kept = resampled(validity.holds(local), cell, before.shape).clip(0, 1)
            won = -3 if each["sharp"] else max(gain(before, before + kept * (after - before)), -3)
            rows.append(
                (number, won, *judgement.signs(candidate, each["found"], cues, each["look"]))
            )
    table = np.array(rows, float)
    case, won, signs = table[:, 0].astype(int), table[:, 1], table[:, 2:]

    def shares(scores: np.ndarray) -> np.ndarray:
        odds = np.exp(scores - scores.mean())
        return odds / np.bincount(case, odds)[case]

    wanted, stakes = shares(won / _TEMPERATURE), np.zeros(len(examples))
    np.maximum.at(stakes, case, won.clip(0, 3))
    stakes = stakes[case] / stakes.sum()
    rank = fitted(
        signs,
        lambda z: (-(stakes * wanted) @ np.log(shares(z)), stakes * (shares(z) - wanted)),
        3 * _RIDGE,
    )
    return logistic(signs, won > 0, np.ones(len(won))), rank


def outcome(seed: int, index: int) -> tuple[float, float]:
    """Return the confidence and the gain of the product itself, or zeros if it found no blur."""
    case = shot(seed, index)
    found = deblur.estimate_psf(case.recorded, workers=1)
    if found.kind == "none":
        return 0.0, 0.0
    with warnings.catch_warnings(action="ignore"):
        result = deblur.restore(case.recorded, found, workers=1).image.clip(0, 255)
    pair = (errors(grey(picture), grey(case.wanted)) for picture in (case.recorded, result))
    return found.confidence, gain(*pair)


def report(outcomes: np.ndarray) -> None:
    confidence, won = outcomes.T
    print(f"{len(won)} pictures, {np.sum(confidence > 0)} restored, mean gain {won.mean():.2f} dB")
    for low, high in pairwise((0.5, 0.8, 0.9, 0.95, 1.0)):
        if (within := (confidence > low) & (confidence <= high)).any():
            stated, better = confidence[within].mean(), np.mean(won[within] > 0)
            print(f"{low} to {high}: {within.sum()} stated {stated:.2f}, better {better:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["fit", "report"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=330)
    parser.add_argument("--cache", type=Path, help="an existing folder to keep the trials in")
    chosen = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        if chosen.job == "report":
            report(np.array(list(pool.map(partial(outcome, chosen.seed), range(chosen.cases)))))
            return
        # Harming a sharp picture costs more than missing a blur, so more of them are added.
        kinds = [None] * chosen.cases + ["sharp", "sharp", "frame"] * (chosen.cases // 10)
        for kind in "small print", "wide defocus":
            kinds += [kind] * (chosen.cases // 10)
        job = partial(example, chosen.seed, chosen.cache)
        examples = list(pool.map(job, range(len(kinds)), kinds))
    validity.WEIGHTS = fit_validity(examples)
    odds, rank = (weights.round(2).tolist() for weights in fit_judgement(examples))
    print("validity.WEIGHTS =", validity.WEIGHTS)
    print("judgement.CONSTANT =", odds[0])
    pairs = zip(odds[1:], rank[1:], strict=True)
    print("judgement.WEIGHTS =", dict(zip(judgement.Signs._fields, pairs, strict=True)))


if __name__ == "__main__":
    main()
