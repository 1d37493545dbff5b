"""What a picture shows before any PSF is fitted: whether it has edges, and how crisp they are."""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate.contrast import evened
from deblur.imaging.measure.noise import finest_sigma

_FINE, _COARSE = 0.7, 2.8  # Pixels: the two widths at which edges are compared.


def has_edges(picture: Planes) -> bool:
    """Whether every direction has detail above the noise. Blur along a line is invisible."""
    width = 3
    slopes = np.array(np.gradient(ndimage.gaussian_filter(picture.astype(np.float64), width)))
    of_noise = finest_sigma(picture[np.newaxis], np.ones((1, 1))) ** 2 / (8 * np.pi * width**4)
    return bool(np.linalg.eigvalsh(np.cov(slopes.reshape(2, -1)))[0] > max(2 * of_noise, 1e-8))


def crispness(picture: Planes) -> float:
    """Return how much steeper the edges are close up than from afar, in the softest direction.

    It is 1 for edges far wider than a pixel, and about 3 for perfect steps.
    """
    picture = evened(picture, 24, 70)
    fine, coarse = (np.gradient(ndimage.gaussian_filter(picture, w)) for w in (_FINE, _COARSE))
    ratios = []
    for angle in np.linspace(0, np.pi, 8, endpoint=False):
        near, far = (
            np.abs(down[::2, ::2] * np.sin(angle) + across[::2, ::2] * np.cos(angle))
            for down, across in (fine, coarse)
        )
        edges = far >= np.percentile(far, 97)
        ratios.append(np.percentile(near[edges], 75) / (far[edges].mean() + 1e-12))
    return float(min(ratios))
