"""How the comparison runs its solvers."""

from dataclasses import dataclass
from typing import Literal

from deblur import optim
from deblur.imaging.methods.paper import newton_step
from deblur.optim.solvers.method import Method

SOLVERS = "pgssn0", "pgssnq", "pgipn", "pg", "fista", "restore"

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
        return newton_step(solver, pixels, self.damping)
