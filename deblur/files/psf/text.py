"""A matrix in a CSV or text file, as spreadsheets, programs and people write it."""

import codecs
import csv
import re

import numpy as np

from deblur._checks import NUMBER
from deblur.files.psf.labels import Row, is_number, without_labels
from deblur.files.psf.points import coordinates, from_points
from deblur.imaging.psf import Psf
from deblur.limits import Limits

__all__ = ["NUMBER", "parse_text"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_TITLES = 4
_GROUPED = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
# A spreadsheet's #DIV/0! or #### is a bad cell, and must not hide its row as a comment.
_COMMENT = re.compile(r"(?<!#)#(?!DIV/0!|N/A|NAME\?|[A-Z]+!|#+[,;\t]).*")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Numbers are ASCII in every code page, so a title in the wrong one does no harm.
    text = data.decode(encoding or "utf-8-sig", errors="replace").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise ValueError("not a picture, an array or a table of numbers")
    return text.replace("\N{MINUS SIGN}", "-")


def _delimiter(lines: list[str]) -> str | None:
    """Choose the delimiter from the lines that hold only numbers. None means blanks."""
    numeric = [line for line in lines if re.fullmatch(r"""[-+\d.,;|eE\s"]+""", line)] or lines
    for delimiter in ";|":
        if any(delimiter in line for line in numeric):
            return delimiter
    if any(re.search(r""",(\s|"|$)|(\s|"|^),""", line) for line in numeric):
        return ","
    if any("\t" in line.strip() for line in numeric):
        return "\t"
    if any(len(line.split()) > 1 for line in numeric):
        return None
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"not a table of numbers ({error})") from error
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_commas(rows: list[Row], delimiter: str | None, places: list[int]) -> None:
    """`places` are the columns that hold coordinates, and not taps."""
    cells = [cell for _, row in rows for cell in row]
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise ValueError(f"it mixes decimal points with commas, as in {commas[0]!r}; use one")
    taps = [cell for _, row in rows for column, cell in enumerate(row) if column not in places]
    whole = any(cell.isdigit() and len(cell) > 1 for cell in taps)
    # Where a point marks thousands, a comma marks decimals, and so parts no cells.
    marked = commas or [cell for cell in taps if "." in cell and delimiter != ","]
    if marked and whole and all(map(_GROUPED.fullmatch, marked)):
        advice = "decimal points" if commas else "every number with decimals"
        raise ValueError(f"{marked[0]!r} is ambiguous; write {advice}, and no thousands marks")
    pairs = delimiter == "," and all(len(row) == 2 and row[0] == "0" for _, row in rows)
    if pairs and all(cell.isdigit() for cell in cells):
        line = ",".join(rows[0][1])
        raise ValueError(f"{line!r} is ambiguous: one number or two? Write decimal points")


def _without_comments(lines: list[str]) -> list[str]:
    """NumPy writes the titles of columns as a comment. Above a small matrix, that is prose."""
    kept = ["" if line.lstrip().startswith("%") else _COMMENT.sub("", line) for line in lines]
    if sum(bool(line.strip()) for line in kept) > _MOST_TITLES:
        for number, bare in enumerate(line.lstrip("#% ") for line in lines):
            words = re.split(r"\s*[,;\t]\s*|\s+", bare.strip())
            if len(words) <= _MOST_TITLES and not re.search(r"[\d:=]", bare) and coordinates(words):
                kept[number] = bare
    return kept


def parse_text(data: bytes, limits: Limits) -> Psf:
    """Return the matrix, or raise ValueError that names the line and the cause."""
    bare = _without_comments(_decode(data).splitlines())
    lines = {number: line for number, line in enumerate(bare, 1) if line.strip()}
    delimiter = _delimiter([line for line in lines.values() if re.search(r"\d", line)])
    rows = [(number, cells) for number, line in lines.items() if (cells := _cells(line, delimiter))]
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        raise ValueError("not a picture, an array or a table of numbers")
    rows, titles = without_labels(rows)
    width = len(rows[0][1])
    limits.check(len(rows) ** 0.5 if width <= 4 or coordinates(titles) else len(rows), width)
    for number, cells in rows:
        if bad := [cell for cell in cells if not is_number(cell)]:
            raise ValueError(f"line {number}: {bad[0][:30]!r} is not a number")
        if len(cells) != width:
            raise ValueError(
                f"line {number} has {len(cells)} values; line {rows[0][0]} has {width}"
            )
    _check_commas(rows, delimiter, coordinates(titles))
    table = np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
    matrix = from_points(table, titles, limits)
    limits.check(*matrix.shape[-2:])
    return matrix
