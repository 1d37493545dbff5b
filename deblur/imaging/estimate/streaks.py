"""Read a shake off the streaks that small lights have drawn.

Their clipped outlines look sharp, so a search that trusts edges finds no blur there.
"""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate import support
from deblur.imaging.psf import Psf

_WIDEST = 9  # Pixels across a streak.
_LIT, _FAINTEST = 0.3, 0.12  # Its peak and its ends above the ground, as shares of the range.
_SHORTEST = 7  # Pixels.
_MOST = 40
_KEPT = 3


def streak_kernels(picture: Planes, max_size: int) -> list[Psf]:
    """Return the few thin bright shapes that the most others resemble."""
    light = picture - ndimage.grey_opening(picture, _WIDEST)
    labels, _ = ndimage.label(light > _FAINTEST, np.ones((3, 3)))
    found = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        streak = light[box] * (labels[box] == label)
        if _SHORTEST <= max(streak.shape) <= max_size and streak.max() > _LIT:
            found.append(streak.astype(np.float64))
    found = sorted(found, key=lambda streak: -streak.max())[:_MOST]
    found = [support.reframed(streak, 0, max_size) for streak in found]
    if len(found) < _KEPT:
        return []
    alike = np.zeros((len(found),) * 2)
    for a, b in zip(*np.triu_indices(len(found), 1), strict=True):
        alike[a, b] = alike[b, a] = support.likeness(found[a], found[b])
    # Any two dots are alike, so a longer shape counts for more.
    score = np.sort(alike)[:, -2:].mean(axis=1) ** 4 * np.sqrt([max(s.shape) for s in found])
    return [found[at] for at in np.argsort(-score)[:_KEPT]]
