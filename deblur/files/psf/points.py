"""A PSF table that lists points, one on each line, and not the rows of a matrix."""

import math
import re
from itertools import combinations

import numpy as np

from deblur.imaging.psf import Psf
from deblur.limits import Limits

_NAMES = {"z": "z|plane|slice", "y": "y|rows?", "x": "x|col|columns?"}
_TITLE = r"(?:d|delta|pos|position|offset|pixel)?[ _.]?(?:{})(?:pos|coord\w*|pix\w*|[^a-z].*)?"
_INDEX = re.compile(r"|#|n|no\.?|nr\.?|i|id|idx|index|unnamed: 0")
_ADVICE = "title its columns x,y,value or row,column,value, in any order"


def coordinates(titles: list[str]) -> list[int]:
    """Return the columns titled z, y and x, or y and x. None at all, if it is no list of points."""
    titles = [title.strip().lower() for title in titles]
    z, y, x = (
        [i for i, title in enumerate(titles) if re.fullmatch(_TITLE.format(name), title)]
        for name in _NAMES.values()
    )
    if len(y) != 1 or len(x) != 1 or len(titles) < 3:
        return []
    named = sum(not _INDEX.fullmatch(title) for title in titles)
    return z[:1] * (named > 3) + y + x  # Beside x and y alone, z is the value.


def _is_grid(columns: Psf) -> bool:
    sides = [len(np.unique(column)) for column in columns.T]
    whole = min(sides) > 2 and math.prod(sides) == len(columns)
    return whole and len(np.unique(columns, axis=0)) == len(columns)


def _untitled(table: Psf, titles: list[str]) -> list[int]:
    """Return the coordinates of a whole grid whose first title alone names one."""
    width = table.shape[1]
    for columns in combinations(range(width), width - 1) if width in (3, 4) else ():
        if _is_grid(table[:, columns]):
            first = titles[0].strip().lower() if len(titles) == 3 and columns == (0, 1) else ""
            if not first.startswith(("x", "y", "r", "c")):
                raise ValueError(f"it lists points; {_ADVICE}")
            return [0, 1] if first.startswith(("y", "r")) else [1, 0]
    return []


def _places(column: Psf, whole_grid: bool) -> tuple[Psf, float]:
    """Return each point's index along one axis, and the length of that axis."""
    values, ranks = np.unique(column, return_inverse=True)
    steps = np.diff(values)
    if whole_grid and (steps < 1.5 * steps.min(initial=math.inf)).all():
        return ranks.astype(float), len(values)
    if (values != np.rint(values)).any():
        raise ValueError("it lists points that fill no even grid; give their places in pixels")
    if values[0] < 0:  # Offsets from the centre.
        reach = np.abs(values).max()
        return column + reach, 2 * reach + 1
    return column - values[0], np.ptp(values) + 1


def from_points(table: Psf, titles: list[str], limits: Limits) -> Psf:
    """Turn a list of points into their matrix, with zero where none is listed.

    Any other table is a matrix already.
    """
    axes = coordinates(titles) or _untitled(table, titles)
    if not axes or not np.isfinite(table).all():
        return table
    rest = [i for i in range(len(titles)) if i not in axes]
    if len(rest) > 1:
        rest = [i for i in rest if not _INDEX.fullmatch(titles[i].strip().lower())]
    if len(rest) != 1 or len(titles) != table.shape[1]:
        raise ValueError(f"it lists points, but not with one column of values; {_ADVICE}")
    if len(np.unique(table[:, axes], axis=0)) < len(table):
        raise ValueError("it lists a point twice")
    whole_grid = math.prod(len(np.unique(table[:, axis])) for axis in axes) == len(table)
    places, shape = zip(*(_places(table[:, axis], whole_grid) for axis in axes), strict=True)
    limits.check(shape[-2], shape[-1], math.prod(shape[:-2]))
    matrix = np.zeros(tuple(map(int, shape)))
    matrix[*np.array(places, int)] = table[:, rest[0]]
    return matrix
