"""The options of `restore`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ParamSpec, Protocol, TypeVar

from deblur.options.fields import option, with_options
from deblur.options.solver import SolverOptions

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result", covariant=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayOptions(SolverOptions):
    channel_axis: int | None = option(
        None,
        "the axis of the colour channels of a 3-D array, or of a 4-D volume. Only "
        "(rows, columns, 3) and (rows, columns, 1) are understood without it",
    )
    spacing: Sequence[float] | None = option(
        None, "the size of a volume's voxel as (z, y, x), in any unit (default: from the PSF)"
    )
    denoiser: Callable[[Any, float], Any] | None = option(
        None,
        "a function of (image, sigma) to use as the prior, for planes. It gets float32 in the "
        "picture's own layout, from about 0 to 1, and `iterations` says how often (default: 12). "
        "Tiles call it from several threads",
        "function",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.denoiser is not None and self.method != "auto":
            raise ValueError(f"the method {self.method} has no place for a denoiser")


class _Restore(Protocol[_Options, _Result]):
    def __call__(
        self, image: Any, psf: Any, *_: _Options.args, **options: _Options.kwargs
    ) -> _Result: ...


def taking(
    options: Callable[_Options, object],
) -> Callable[[Callable[..., _Result]], _Restore[_Options, _Result]]:
    """Apply `with_options` to a function of (image, psf), and tell type checkers of them too."""
    return partial(with_options, options=options)
