"""Find the peaks of a plane: stars, beads and spots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def find_peaks(
    field: NDArray[np.floating], above: NDArray[np.floating] | float, window: Any = 3
) -> NDArray[np.intp]:
    """Return the places that are `above` a level and highest in their window, the highest first.

    Equal neighbours are one peak.
    """
    tops = (field > above) & (field == ndimage.maximum_filter(field, window))
    places = np.argwhere(tops)
    _, firsts = np.unique(ndimage.label(tops, np.ones((3, 3)))[0][tops], return_index=True)
    return places[firsts[np.argsort(-field[tops][firsts], kind="stable")]]
