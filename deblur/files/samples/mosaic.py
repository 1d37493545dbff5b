"""Know a Bayer mosaic by its pixels, where the file does not say that it is one."""

import numpy as np

from deblur.files.picture import Page

WARNING = (
    "it looks like a Bayer mosaic, which loses its colour when restored as grey; debayer it first"
)

_SIDE = 256
_SMALLEST = 16
_STEADY = 0.8  # A pattern's mean over its scatter. In a blurred picture it is near zero.
_VISIBLE = 0.01  # Its mean over the picture's.


def looks_like_mosaic(page: Page) -> bool:
    """Whether a grey page steadily repeats every two pixels, both across and down."""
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

    return steady(True, True) or (steady(True, False) and steady(False, True))
