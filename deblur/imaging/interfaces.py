"""What the solver asks of a data term and of a prior, and what it returns."""

from typing import NamedTuple, Protocol

from deblur.imaging.arrays.types import Mask, Planes


class DataTerm(Protocol):
    """f(u): how unlikely the data are, if the light that reached the sensor was u = Hx."""

    @property
    def data(self) -> Planes:
        """The picture's own channels on the canvas, with NaN where nothing was observed."""

    def fit(self, blurred: Planes, dual: Planes, rho: float) -> None:
        """With u = prox of f / coupling at blurred + dual, update both in place.

        `dual` becomes blurred + dual − u, and `blurred` becomes u minus that new dual. `blurred`
        is in the solver's colour basis; `dual` starts at zero, in whichever basis suits the term.
        """


class Prior(Protocol):
    """g(x): what sharp pictures look like, given by its prox. Any denoiser will do."""

    def prox(self, noisy: Planes, estimate: Planes, step: int) -> Planes:
        """Return `noisy` cleaned, as a new array. `estimate` is x, and `step` counts from zero."""


class Quadratic(NamedTuple):
    """A prior's share of the normal equations: (smooth DᵀD + anchor I) x = pull."""

    rhs: Planes
    smooth: Planes | float = 0.0
    """One weight, or one for each channel."""
    prior_rho: float = 0.0


class Solution(NamedTuple):
    picture: Planes
    iterations: int
    change: float
    """How much the last step changed the blurred picture (RMS), over the noise level."""
    misfit: float = 0.0
    """How far the blurred result is from the data (RMS), over the noise level."""
    spikes: Mask | None = None
    """The hot and cold pixels and cosmic-ray hits that were left out, channels first."""
    border: Mask | None = None
    """The constant border that was left out."""
    ringing: float = 0.0
    """See `measure.ringing`. It is zero under a model that cannot ring below its floor."""
