"""Print on a page, as ink over a ground of zero.

Thin strokes have more edges than their own blur has, so a prior on edges alone would rather put
the letters into the kernel. What tells text from its blur is that most of a page holds no ink.
"""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.types import Planes

_UNEVEN, _DARK = 0.3, 0.3  # As shares of the contrast.


def may_be_a_page(picture: Planes) -> bool:
    """Whether the picture's lightest parts are everywhere, and alike, as paper is."""
    paper = ndimage.maximum_filter(picture, max(min(picture.shape) // 5, 3))[::4, ::4]
    low, high = np.percentile(paper, (20, 80))
    return bool(
        high - low < _UNEVEN * (high - np.percentile(picture, 2)) and np.median(picture) > _DARK
    )


def ink_of(picture: Planes, blur_size: int) -> Planes:
    """Return how much darker each pixel is than the paper. The gradients have an RMS of 1."""
    width = 2 * blur_size + 1
    paper = ndimage.grey_closing(ndimage.uniform_filter(picture, 3), width)
    ink = ndimage.uniform_filter(paper, width) - picture
    power = sum(np.mean(np.diff(ink, axis=axis) ** 2) for axis in (0, 1))
    return ink / np.float32(np.sqrt(power) + 1e-20)
