"""A sensor's counts, before they are developed."""

import numpy as np

from deblur.files.picture import Pixels

_FEWEST, _SHARE = 16, 2e-5  # So many of the brightest samples may be hot pixels.
_BAND = 0.002  # Of the range: narrower than the photon noise of anything so bright.
_SAMPLE = 100_000
_USUAL = 0.75  # Of the range. LibRaw takes any brighter maximum for white.
_LOWEST = 0.45  # Of the range. No sensor clips below this.


def clipping_share(counts: Pixels, black: float, white: float) -> float:
    """Return the share of its nominal range at which one colour clips: 1 unless counts pile up."""
    spared = max(_FEWEST, int(_SHARE * counts.size))
    bright = counts[counts > black + _LOWEST * (white - black)]
    if bright.size <= 2 * spared:
        return 1.0
    top, band = float(np.partition(bright, -spared)[-spared]), _BAND * (white - black)
    pile = bright[(bright >= top - 2 * band) & (bright <= top)]
    below = int(((bright < top - 2 * band) & (bright >= top - 4 * band)).sum())
    if pile.size < max(2 * spared, 8 * below):
        return 1.0
    share = min((float(np.median(pile)) - black) / (white - black), 1.0)
    steps = np.diff(counts[counts < top - 4 * band][:_SAMPLE])
    # With no noise, any even patch piles up.
    return share if share > _USUAL or 2 * np.count_nonzero(steps) > steps.size else 1.0
