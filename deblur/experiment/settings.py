"""How the comparison runs its solvers."""

from dataclasses import dataclass
from typing import Literal

from deblur import optim
from deblur.optim.solvers.method import Method

SOLVERS = "pgssn0", "pgssnq", "pgipn", "pg", "fista", "restore"

# Tuned on the classic cameraman and the default picture, with seed 0. Less damping is faster, but
# ends at a worse picture when the noise is high. A power near 1 damps the early steps, which choose
# the runs, and frees the late ones.
_DAMPING = {"pgssn0": 0.2, "pgssnq": 0.35, "pgipn": 0.1}
_RADIUS = {"pgssn0": 1e3, "pgssnq": 1.0}  # Negative curvature sends many ℓ½ steps to the radius.
_DAMPING_POWER, _RADIUS_POWER, _FORCING = 0.95, 0.04, 0.3
_TUNED_PIXELS = 256 * 256
_FIRST_ORDER: dict[str, Method] = {"pg": optim.PG(), "fista": optim.FISTA()}


@dataclass(frozen=True)
class SolverSettings:
    """What all the solvers share. With no `damping`, each Newton method takes its tuned one."""

    step_rule: Literal["fixed", "bb"] = "fixed"
    damping: float | None = None
    tolerance: float = 1e-4

    def method(self, solver: str, pixels: int) -> Method:
        if solver in _FIRST_ORDER:
            return _FIRST_ORDER[solver]
        scale = (pixels / _TUNED_PIXELS) ** 0.5  # Residuals and steps grow with it.
        damping = self.damping or _DAMPING[solver] / scale**_DAMPING_POWER
        if solver == "pgipn":
            return optim.PGiPN(
                damping, patience=1, drift=0.1, forcing=_FORCING, damping_power=_DAMPING_POWER
            )
        radius = _RADIUS[solver] * scale ** (1 - _RADIUS_POWER)
        return optim.PGSSN(damping, _DAMPING_POWER, radius, _RADIUS_POWER, _FORCING)


def is_damped(solver: str) -> bool:
    return solver in _DAMPING
