"""Fit the numbers in deblur/imaging/methods/photograph/tuning.py again, and print them.

The search changes one number at a time, and keeps a change that raises the mean PSNR. Other
pictures and kernels, which the search never sees, say whether the gain is real. The script changes
no file: copy the values over if the held-out gain is worth it.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from functools import cache, partial

import numpy as np
from cases import Case, centre, grey, photograph, psnr, shake
from skimage import data

from deblur import disk_psf, gaussian_psf, motion_psf
from deblur.cli import arguments
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import serial_blas
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.photograph.tuning import Tuning
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.psf import Psf, prepare_psf
from deblur.options.solver import Quality

FITTED = Tuning()
NOISES = 0.005, 0.01, 0.02, 0.04
PICTURES = {
    "fitted": ("camera", "astronaut", "coins", "coffee", "brick", "rocket", "page"),
    "held out": ("chelsea", "moon", "immunohistochemistry", "text", "gravel"),
}
COLOUR_PICTURES = {
    "fitted": ("astronaut", "coffee", "rocket", "hubble_deep_field"),
    "held out": ("chelsea", "immunohistochemistry"),
}
PSFS = {
    "fitted": (
        *(gaussian_psf(1), disk_psf(3), shake(1, 15)),
        *(motion_psf(31, 110), gaussian_psf(2.5), shake(2, 25)),
        *(disk_psf(6), motion_psf(11, 30), shake(3, 35)),
    ),
    "held out": (gaussian_psf(1.6), shake(4, 19), disk_psf(4.5), motion_psf(25, 60), shake(6, 31)),
}
FIRST_FACTOR = 1.5
LEAST_GAIN = 0.002  # dB. Less than this is the jitter of a nonconvex solve.


@cache
def cases(part: str, colour: bool, count: int, side: int) -> list[Case]:
    """Pair pictures, kernels and noise levels in turn. `side` is that of the blurred frame."""
    names, found = (COLOUR_PICTURES if colour else PICTURES)[part], []
    for i in range(count):
        name = names[i % len(names)]
        psf: Psf = prepare_psf(PSFS[part][(i + i // len(names)) % len(PSFS[part])])
        scene = getattr(data, name)() / 255 if colour else grey(name)
        noise = NOISES[(i + i // len(NOISES)) % len(NOISES)]
        found.append(photograph(centre(scene, side + max(psf.shape) - 1), psf, noise, seed=i))
    return found


def score(case: Case, quality: Quality, tuning: Tuning) -> float:
    blurred, sharp = (np.moveaxis(np.atleast_3d(a), 2, 0) for a in (case.blurred, case.sharp))
    settings = Settings(case.psf, quality=quality, tuning=tuning)
    calibration = calibrate(Windows.of(blurred), settings)
    return psnr(restore_tile(settings, calibration, blurred).picture, sharp)


def trial_for(name: str) -> tuple[Quality, bool]:
    """Return the quality at which a number acts, and whether it needs colour pictures."""
    return "best" if name.startswith("group") else "fast", "colour" in name


def search(
    start: Tuning, names: Sequence[str], rounds: int, mean: Callable[[str, Tuning], float]
) -> Tuning:
    """Scale each number up or down while `mean(name, tuning)` rises, in ever finer steps."""
    best, factor = start, FIRST_FACTOR
    for _ in range(rounds):
        for name in names:
            for step in factor, 1 / factor:
                before = best
                while True:
                    other = replace(best, **{name: float(f"{getattr(best, name) * step:.3g}")})
                    if not mean(name, other) > mean(name, best) + LEAST_GAIN:
                        break
                    best = other
                if best is not before:
                    break
        factor **= 0.5
    return best


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the fields of Tuning to fit (default: all)")
    add("--rounds", type=arguments.count, default=3, help="passes over them (default: 3)")
    add("--cases", type=arguments.count, default=28, help="in each set (default: 28)")
    add("--side", type=arguments.count, default=160, help="of a picture (default: 160)")
    add(
        "--scale", type=arguments.positive, default=1.0, help="start from today's values times this"
    )
    parsed, today = parser.parse_args(argv), asdict(FITTED)
    names = parsed.names or list(today)
    if unknown := set(names) - today.keys():
        parser.error(f"Tuning has no {', '.join(sorted(unknown))}")

    with serial_blas(), ThreadPoolExecutor(available_cores()) as pool:

        @cache
        def mean(part: str, quality: Quality, colour: bool, tuning: Tuning) -> float:
            suite = cases(part, colour, parsed.cases, parsed.side)
            scores = pool.map(partial(score, quality=quality, tuning=tuning), suite)
            return float(np.mean(list(scores)))

        start = replace(FITTED, **{name: today[name] * parsed.scale for name in names})
        best = search(start, names, parsed.rounds, lambda n, t: mean("fitted", *trial_for(n), t))
        for name in names:
            print(f"{name} = {getattr(best, name):g} (today {today[name]:g})")
        for quality, colour in sorted(set(map(trial_for, names))):
            for part in PICTURES:
                before, after = (mean(part, quality, colour, each) for each in (FITTED, best))
                label = f"{quality}, {'colour' if colour else 'grey'}, {part}"
                print(f"{label}: {after:.2f} dB, {after - before:+.2f} on today's")
    return 0


if __name__ == "__main__":
    sys.exit(main())
