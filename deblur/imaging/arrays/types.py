"""The array types that every part shares. Channels come first, then the spatial axes."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Planes = NDArray[np.float32]
"""One plane or several. Channels, if there are any, come first."""
Mask = NDArray[np.bool_]
Region = tuple[slice, ...]
"""A slice for each spatial axis."""
Where = tuple[slice, ...]
"""A slice of the channels, then a `Region`."""


class Source(Protocol):
    """Anything sliced like an array of channels and spatial axes."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: Where, /) -> NDArray[Any]: ...


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 where that holds the input exactly, and otherwise float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)
