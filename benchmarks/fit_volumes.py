"""Fit the numbers in deblur/imaging/methods/volume/tuning.py again, and print them.

The search changes one number at a time, and keeps a change that raises the mean score on generated
stacks. It changes no file. Check new values with `volumes.py quality`, and by eye on real stacks.
"""

import argparse
from dataclasses import replace

import numpy as np
import stacks

from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.psf import prepare_psf

NAMES = (
    "weight",
    "haze_power",
    "power",
    "evenness",
    "rounding",
    "detail",
    "broad",
    "penalty",
    "sieve",
)
FACTORS = 1.4, 1.15
LEAST_GAIN = 0.02  # dB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(NAMES)}")
    names, cases = parser.parse_args().names or NAMES, []
    for stack in stacks.suite():
        settings, tile = Settings(prepare_psf(stack.psf, 3)), stack.recorded[np.newaxis]
        cases.append((stack, settings, calibrate(Windows([tile]), settings), tile))

    def score(tuning: VolumeTuning) -> float:
        results = (
            stack.score(restore_tile(replace(settings, volume_tuning=tuning), *rest).picture[0])
            for stack, settings, *rest in cases
        )
        return float(np.mean(list(results)))

    tuning, best = VolumeTuning(), score(VolumeTuning())
    print(f"{best:.2f} dB at the start", flush=True)
    for factor in FACTORS:
        for name in names:
            for change in factor, 1 / factor:
                trial = replace(tuning, **{name: round(getattr(tuning, name) * change, 3)})
                if (found := score(trial)) > best + LEAST_GAIN:
                    tuning, best = trial, found
                    print(f"{best:.2f} dB with {name} = {getattr(tuning, name)}", flush=True)
                    break
    print(tuning)


if __name__ == "__main__":
    main()
