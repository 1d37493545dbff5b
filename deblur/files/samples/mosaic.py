"""Know a colour mosaic by its pixels, where the file does not say that it is one."""

import numpy as np

from deblur.files.picture import Page, Pixels

WARNING = (
    "it looks like a Bayer mosaic, or another such as X-Trans, which loses its colour when "
    "restored as grey; debayer it first"
)

_SIDE = 256
_SMALLEST = 16
_STEADY = 0.8  # A pattern's mean over its scatter. In a blurred picture it is near zero.
_VISIBLE = 0.01  # Its mean over the picture's.
_WIDER = 4, 6  # The periods of quad Bayer and X-Trans.
_FEWEST_CELLS = 16


def _repeats(window: Pixels, period: int) -> bool:
    """Whether the cells of this side share a pattern that is neither stripes nor a slope."""
    rows, columns = (size // period for size in window.shape)
    cells: Pixels = window[: rows * period, : columns * period]
    cells = cells.reshape(rows, period, columns, period).swapaxes(1, 2).reshape(-1, period, period)
    levels = np.abs(cells).mean(axis=(1, 2), keepdims=True)
    cells = (cells / np.where(levels > 0, levels, 1))[levels.ravel() > 0]
    if len(cells) < _FEWEST_CELLS:
        return False
    for axis in 1, 2:
        cells = cells - cells.mean(axis=axis, keepdims=True)
    pattern = np.median(cells, axis=0)
    scatter = 1.48 * np.median(np.abs(cells - pattern))
    return bool(pattern.std() > max(_STEADY * scatter, _VISIBLE))


def looks_like_mosaic(page: Page) -> bool:
    """Whether a grey page steadily repeats every few pixels, both across and down."""
    if page.colour.shape[2] > 1 or min(page.colour.shape[:2]) < _SMALLEST:
        return False
    top, left = (max(size - _SIDE, 0) // 2 for size in page.colour.shape[:2])
    window = page.colour[top : top + _SIDE, left : left + _SIDE, 0].astype(np.float64)
    window[~(np.abs(window) < 1e30)] = 0
    level = np.abs(window).mean()

    def steady(down: bool, across: bool) -> bool:
        pattern = window
        for axis, alternates in enumerate((down, across)):
            values = np.moveaxis(pattern, axis, 0)
            sign = -1 if alternates else 1
            pattern = np.moveaxis(2 * values[1:-1] + sign * (values[:-2] + values[2:]), 0, axis)
        pattern = pattern[::2, ::2] / 16
        return bool(abs(pattern.mean()) > max(_STEADY * pattern.std(), _VISIBLE * level))

    bayer = steady(True, True) or (steady(True, False) and steady(False, True))
    return bayer or any(_repeats(window, period) for period in _WIDER)
