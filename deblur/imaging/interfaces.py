"""What the loops ask of an operator, a data term and a prior.

A slab is a run of rows of a plane, or of planes of a volume. Work that is given a slab may be
called on any thread, while an FFT still has that slab in the cache.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from deblur.imaging.arrays.types import Planes

SlabSource = Callable[[slice], Planes]
SlabSink = Callable[[slice, Planes], None]
Denoiser = Callable[[Planes, Planes, int], Planes]
"""A prior's prox: from a noisy picture, the estimate x and the step's number, to a new array."""


class Operator(Protocol):
    """H: from a scene on the canvas to the light on the `recorded` part of its first axis."""

    recorded: slice

    def forward(self, scene: Planes) -> Planes: ...

    def adjoint(self, light: Planes) -> Planes: ...

    def there_and_back(self, scene: SlabSource, compare: SlabSink, receive: SlabSink) -> None:
        """Blur the `scene`, let `compare` overwrite that, and hand its adjoint to `receive`."""


class ProximalTerm(Protocol):
    """f(u), the data's negative log-likelihood given the light u = Hx, as `Admm` needs it."""

    def prox(self, blurred: Planes, dual: Planes, rho: float) -> None:
        """With u = prox of f / ρ at blurred + dual, update both in place.

        `dual` becomes blurred + dual − u, and `blurred` becomes u minus that new dual. `blurred`
        is in the solver's colour basis; `dual` starts at zero, in whichever basis suits the term.
        """


class SmoothTerm(Protocol):
    """The same f(u), as `Descent` and `RichardsonLucy` need it."""

    def gradient(self, slab: slice, light: Planes) -> None:
        """Overwrite this slab of u with the gradient of f there."""


class SmoothPrior(Protocol):
    """A prior g(v) with a gradient, as `Descent` needs it."""

    def adapt(self, v: Planes) -> None:
        """Let the weights follow the picture."""

    def look(self, v: Planes) -> None:
        """Take in the point that `terms` is about."""

    def terms(self, slab: slice) -> tuple[Planes, Planes, Planes | float]:
        """Return g's gradient and curvature, and the weight of a further ℓ1 penalty on v²."""


class Quadratic(NamedTuple):
    """The priors' share of `Admm`'s normal equations: (smooth DᵀD + prior_rho I) x = rhs."""

    rhs: Planes
    smooth: Planes | float = 0.0
    """One weight, or one for each channel."""
    prior_rho: float = 0.0
