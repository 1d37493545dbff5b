"""Tell a PSF table's taps from its titles, its row numbers and its column numbers."""

import re

import numpy as np

from deblur._checks import NUMBER
from deblur.files.psf.points import coordinates

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_NAMED_ROW = re.compile(r"[A-Za-z_ \[]+\d+,?\]?")  # Y0, row 1, [1,]
_CORNERS = re.compile(r"|#|n|no\.?|nr\.?|i|id|idx|index|rows?|label|y.x|unnamed: 0", re.IGNORECASE)
_SURELY_NUMBERED = 5  # So many rows that count up in ones are no kernel's edge.


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", ".")))


def _step(cells: list[str]) -> float | None:
    """Return the step between cells that are evenly spaced numbers."""
    if len(cells) < 2 or not all(map(is_number, cells)):
        return None
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        even = np.isfinite(steps).all() and np.allclose(steps, steps[0], rtol=0.02, atol=0)
    return float(steps[0]) if even and steps[0] else None


def _counts(cells: list[str]) -> bool:
    """Whether the cells go up in ones: from 0, from 1, or evenly about 0."""
    starts = 0, 1, -(len(cells) // 2)
    return len(cells) > 2 and _step(cells) == 1 and float(cells[0].replace(",", ".")) in starts


def _whole(cells: list[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells))


def _without_titles(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop lines of text and a margin of empty cells. Return the last such line too."""
    titles: list[str] = []
    while len(rows) > 1:
        cells = [cell for cell in rows[0][1] if cell]
        numbers = sum(map(is_number, cells))
        # A row of data with one slip in it is an error, not a title.
        is_data = 2 * numbers >= len(cells) and len(rows[0][1]) == len(rows[-1][1])
        if is_data or numbers == len(cells) or all(_NAMED_ROW.fullmatch(r[0]) for _, r in rows):
            break
        titles, rows = rows[0][1], rows[1:]
    while all(not cells[0] for _, cells in rows):
        rows, titles = [(number, cells[1:]) for number, cells in rows], titles[1:]
    return rows, titles


def _heads_columns(rows: list[Row]) -> bool:
    """Whether the first row numbers the columns."""
    top, body = rows[0][1], [cells for _, cells in rows[1:]]
    if not body:
        return False
    side = [cells[0] for cells in body]
    if len(top) == len(body[0]) - 1:  # With blanks between cells, an empty corner leaves no trace.
        return bool(_step(top) and _step(side))
    if not is_number(top[0]):  # A corner; a spreadsheet's #DIV/0! is a bad tap.
        if re.match(r"#.", top[0]):
            return False
        return bool(_step(top[1:]) and (_step(side) or side == ["0"]))
    if _counts(top[1:]) and _counts(side) and len(side) >= _SURELY_NUMBERED:
        return True
    fractions = not _whole([cell for cells in body for cell in cells])
    return _counts(top) and _whole(top) and (fractions or len(top) == len(body) >= _SURELY_NUMBERED)


def _heads_rows(rows: list[Row], titles: list[str]) -> bool:
    """Whether the first column numbers or names the rows."""
    side, width = [cells[0] for _, cells in rows], len(rows[0][1])
    if width < 2:
        return False
    if all(map(_NAMED_ROW.fullmatch, side)):
        return True
    cornered = len(titles) == width and _CORNERS.fullmatch(titles[0])
    if (cornered or len(titles) == width - 1 > 1) and (_step(side) or len(side) == 1):
        return True
    if not _counts(side):
        return False
    fractions = not _whole([cell for _, cells in rows for cell in cells[1:]])
    sure = len(side) >= _SURELY_NUMBERED
    if (_whole(side) and fractions) or (width == len(side) + 1 and (sure or bool(titles))):
        return True
    if sure:
        raise ValueError(
            f"the first column counts {side[0]}, {side[1]}, {side[2]}…, which is ambiguous; "
            "delete it if it numbers the rows, or else save the PSF as .npy"
        )
    return False


def without_labels(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Return the rows of taps, and the titles of their columns."""
    rows, titles = _without_titles(rows)
    if coordinates(titles):
        if (untitled := len(rows[0][1]) - len(titles)) <= 1:  # R has no title for its row numbers.
            return rows, [""] * untitled + titles
        titles = []  # They are a caption, such as "rows and columns".
    if _heads_columns(rows):
        top, rows = rows[0][1], rows[1:]
        cornered = not is_number(top[0]) or not _counts(top)
        titles = ["", *top[1:]] if cornered and len(top) == len(rows[0][1]) else top
    last, others = [cells[-1] for _, cells in rows], [c for _, cells in rows for c in cells[:-1]]
    if _counts(last) and _whole(last) and not _whole(others):  # Row numbers, on the right.
        rows = [(number, cells[:-1] or [""]) for number, cells in rows]
        return rows, titles[: len(rows[0][1])]
    while len(rows[0][1]) > 1 and _heads_rows(rows, titles):
        if len(titles) == len(rows[0][1]):
            titles = titles[1:]
        rows = [(number, cells[1:] or [""]) for number, cells in rows]
        if not all(_NAMED_ROW.fullmatch(cells[0]) for _, cells in rows):
            break  # Only ImageJ has two such columns: numbers, and then names.
    return rows, titles
