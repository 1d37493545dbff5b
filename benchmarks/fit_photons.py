"""Fit the numbers in deblur/imaging/methods/photons/tuning.py again, and print them.

The search is that of refit.py, and so is the advice: copy a value over only if its gain holds on
the scenes that the search never saw. The numbers that guard stars against a wrong PSF are left out
by default, because these scenes have the right one.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache

import numpy as np
from photon_cases import exposures
from refit import search

from deblur.cli import arguments
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.psf import prepare_psf
from deblur.options.solver import Quality

PRIORS = "fine", "coarse", "weight", "kept", "block", "rho", "group"
FITTED, HELD_OUT = 2, 3  # Seeds of the scenes.


def main(argv: Sequence[str] | None = None) -> int:
    parser, today = argparse.ArgumentParser(description=__doc__), PhotonTuning()
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="fields of PhotonTuning (default: the priors')")
    add("--rounds", type=arguments.count, default=2, help="passes over them (default: 2)")
    add("--side", type=arguments.count, default=132, help="of a picture (default: 132)")
    parsed = parser.parse_args(argv)
    names = parsed.names or [name for name in asdict(today) if name.startswith(PRIORS)]
    if unknown := set(names) - asdict(today).keys():
        parser.error(f"PhotonTuning has no {', '.join(sorted(unknown))}")

    def quality_of(name: str) -> Quality:
        return "best" if name.startswith("group") else "fast"

    @cache
    def mean(seed: int, quality: Quality, tuning: PhotonTuning) -> float:
        scores = []
        for case in exposures(parsed.side, seed):
            psf, tile = prepare_psf(case.psf), case.recorded[np.newaxis]
            settings = Settings(psf, quality=quality, noise_model="photon", photon_tuning=tuning)
            restored = restore_tile(settings, calibrate(Windows([tile]), settings), tile).picture
            scores.append(case.score(restored[0]))
        return float(np.mean(scores))

    best = search(today, names, parsed.rounds, lambda n, t: mean(FITTED, quality_of(n), t))
    for name in names:
        print(f"{name} = {getattr(best, name):g} (today {getattr(today, name):g})")
    for quality in sorted(set(map(quality_of, names))):
        for label, seed in ("fitted", FITTED), ("held out", HELD_OUT):
            before, after = (mean(seed, quality, each) for each in (today, best))
            print(f"{quality}, {label}: {after:.2f} dB, {after - before:+.2f} on today's")
    return 0


if __name__ == "__main__":
    sys.exit(main())
