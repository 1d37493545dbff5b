"""The constants of the solver for volumes. `benchmarks/fit_volumes.py` fits them again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VolumeTuning:
    """Lengths are in the PSF's half widths, and amounts of light in √photons for each PSF core."""

    weight: float = 0.08
    """λ₀."""
    haze_power: float = 0.2
    """The weight goes with this power of the share of the PSF's light that is in its core."""
    power: float = 0.8
    evenness: float = 5.0
    """An evenly lit neighbourhood is held this much harder, beyond 1, than a sparse one."""
    rounding: float = 0.3
    """ε."""
    detail: float = 0.7
    """The deviation of G."""
    broad: float = 5.0
    """The deviation of a neighbourhood."""
    penalty: float = 2.3
    """In deviations of the data's slope."""
    sieve: float = 0.38
    """The scene is made of Gaussians of this deviation, so that nothing is sharper."""

    floor_steps: int = 50
    fast_steps: int = 72
    best_steps: int = 168


FITTED = VolumeTuning()
