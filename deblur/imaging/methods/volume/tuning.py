"""The constants of the solver for volumes. `benchmarks/fit_volumes.py` fits them again."""

from dataclasses import dataclass

from deblur.imaging.priors.detail import DetailTuning


@dataclass(frozen=True)
class VolumeTuning(DetailTuning):
    """The prior's numbers, and the schedule's."""

    sieve: float = 0.38
    """The scene is made of Gaussians of this deviation, so that nothing is sharper."""

    floor_steps: int = 50
    fast_steps: int = 72
    best_steps: int = 168


FITTED = VolumeTuning()
