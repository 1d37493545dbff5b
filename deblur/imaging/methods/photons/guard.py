"""Keep dark rings from forming around stars and spots, also when the PSF is a little wrong."""

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur.imaging.arrays.smoothing import smoothed, tent, weighted_smooth
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import PoissonTerm
from deblur.imaging.methods.photons.peaks import peak_widths
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.psf import Psf


class RingGuard:
    """For one channel, of which `draft` is a scene that may still have rings."""

    def __init__(
        self, term: PoissonTerm, floor: Planes, draft: Planes, psf: Psf, tuning: PhotonTuning
    ) -> None:
        self._term, self._floor, self._tuning = term, floor, tuning
        widths = peak_widths(psf)
        self._levels = int(np.log2(widths.min()) + 1.5)
        self._window = 2 * (tuning.ground_reach * widths).astype(int) + 1
        # A ring is narrow, so a closing fills it. What stays dark, as beside a cell, really is.
        self._most_ground = ndimage.grey_closing(draft, self._window)
        self.ground = floor
        """The scene as it would be without the peaks, smoothed."""

    def surround(self, peaks: Planes) -> tuple[Planes, Planes]:
        """Allow for the PSF's error near this light, and find the `ground` under it.

        Return what the light above the floor must stay over, and by how many times the peaks' light
        exceeds the noise near each pixel.
        """
        tuning, term = self._tuning, self._term
        term.allow_psf_error(peaks, tuning.core_error, tuning.wing_error)
        blurred = term.blur(peaks)
        trust = np.where(term.clipped, single(0), term.weights**2)
        rest, levels = term.counts - blurred, (self._levels, self._levels + 3, term.threads)
        ground = weighted_smooth(rest, trust, *levels)
        # Fainter stars are not part of the ground either.
        above = np.maximum(rest - ground, 0) ** 2 / (2 * np.maximum(ground, 1))
        ground = weighted_smooth(rest, trust / (1 + above * above), *levels)
        self.ground = ground = np.maximum(np.minimum(ground, self._most_ground), self._floor)
        noise = np.sqrt(ground)
        nearness = np.maximum(smoothed(blurred, self._levels), 0)
        nearness /= noise
        slack = single(tuning.ring_slack) * noise / (nearness + single(1e-9))
        # Among other stars or structure, the ground is known no better than they are rough.
        power = tent(trust * (rest - ground)) ** 2 - single(0.4**rest.ndim) * ground
        power = weighted_smooth(power, trust, self._levels + 1, self._levels + 3, term.threads)
        slack += single(tuning.rough_slack) * np.sqrt(np.maximum(power, 0))
        # An opening keeps slopes and edges, and takes away what the blur has spread of neighbours.
        least = ndimage.grey_opening(ground, self._window) - slack - self._floor
        return least, nearness
