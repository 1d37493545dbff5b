"""Which pixels were left out or failed the check, and how that is told."""

from collections import Counter
from collections.abc import Sequence
from enum import IntFlag
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


class Mark(IntFlag):
    BAD = 1
    BORDER = 2
    MISSED = 4
    """Blurred again, the result contradicted the input."""
    GRAIN = 8
    RIPPLES = 16
    RIMS = 32
    STEP = 64
    FOREIGN = 128
    """An estimated PSF does not hold there."""


CONTRADICTED = Mark.MISSED | Mark.RIPPLES
_ROUGH = Mark.GRAIN | Mark.RIMS
_UNTRUE = CONTRADICTED | Mark.STEP | Mark.FOREIGN
FAILED = _UNTRUE | _ROUGH
_REMEDIES = {_ROUGH: "smoothed", _UNTRUE: "taken back towards the input"}
_WORDS = {
    Mark.MISSED: "missed the data",
    Mark.STEP: "met a step that no blur has softened",
    Mark.FOREIGN: "met another blur than the one that was found",
    Mark.GRAIN: "grew grain",
    Mark.RIPPLES: "rippled",
    Mark.RIMS: "grew bright rims",
}


class Tally(NamedTuple):
    pixels: int
    marked: Counter[Mark]
    largest: tuple[int, tuple[int, ...]]
    """The size and the middle of the largest place that failed."""

    @classmethod
    def of(cls, marks: NDArray[np.uint8], corner: Sequence[int]) -> Self:
        marked = Counter(
            {
                each: int(np.count_nonzero(marks & each.value))
                for each in (*Mark, *_REMEDIES, CONTRADICTED, FAILED)
            }
        )
        if not marked[FAILED]:
            return cls(marks.size, marked, (0, ()))
        labels, _ = ndimage.label(marks & FAILED.value)
        places = np.argwhere(labels == 1 + np.bincount(labels.ravel())[1:].argmax())
        middle = places[np.square(places - places.mean(axis=0)).sum(axis=1).argmin()]
        return cls(marks.size, marked, (len(places), tuple((middle + corner).tolist())))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        pixels, marked, largest = zip(*parts, strict=True)
        return cls(sum(pixels), sum(marked, Counter()), max(largest))

    @property
    def failed(self) -> float:
        return self.marked[FAILED] / self.pixels

    def describe(self, mended: bool) -> str:
        """Say what failed, where, and what was done. It is empty if nothing did."""
        if not self.failed:
            return ""
        what = " or ".join(words for mark, words in _WORDS.items() if self.marked[mark])
        where = ", ".join(f"{a} {b}" for a, b in zip("xyz", self.largest[1][::-1], strict=False))
        done = " or ".join(words for marks, words in _REMEDIES.items() if self.marked[marks])
        done = (
            f"it was {done} there" if mended else "it is left so, since the iterations were given"
        )
        share = f"{100 * self.failed:.{2 + (self.failed > 0.99)}g}% of the picture"
        return f"in {share}, most around {where}, the result {what}; {done}"
