"""Keep dark rings from forming around stars and spots, also when the PSF is a little wrong."""

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur.imaging.arrays.smoothing import smoothed, tent, weighted_smooth
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import PoissonTerm
from deblur.imaging.methods.photons.peaks import peak_widths
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf import Psf

_ALIASING = 0.7


def guard_against_rings(
    blur: Convolution,
    term: PoissonTerm,
    draft: Planes,
    peaks: Planes,
    floor: Planes,
    psf: Psf,
    tuning: PhotonTuning,
) -> tuple[Planes, Planes, Planes]:
    """Let `term` allow for the PSF's error near the light of `peaks`.

    Return the smoothed scene without the peaks, what the scene must stay over, and by how many
    times the peaks' light exceeds the noise near each pixel.
    """
    widths, threads, size = peak_widths(psf), blur.threads, np.abs(psf)
    first, window = (
        int(np.log2(widths.min()) + 1.5),
        2 * (tuning.ground_reach * widths).astype(int) + 1,
    )
    # A PSF that is sampled too coarsely does not say what a star between pixels looks like.
    core = max(tuning.core_error, _ALIASING * float(np.abs(blur.transfer[0, -1])))
    error = np.minimum(core * np.sqrt(size * size.max()), tuning.wing_error * size)
    term.allow_for(Convolution(error, blur.shape, threads).forward(peaks))
    blurred, trust = blur.forward(peaks), term.weights(0) ** 2
    rest = np.nan_to_num(term.counts) - blurred
    ground = weighted_smooth(rest, trust, first, first + 3, threads)
    # Fainter stars are not part of the ground either.
    above = np.maximum(rest - ground, 0) ** 2 / (2 * np.maximum(ground, 1))
    ground = weighted_smooth(rest, trust / (1 + above * above), first, first + 3, threads)
    # A ring is narrow, so a closing fills it. What stays dark, as beside a cell, really is.
    ground = np.maximum(np.minimum(ground, ndimage.grey_closing(draft, window)), floor)
    noise = np.sqrt(ground)
    nearness = np.maximum(smoothed(blurred, first), 0) / noise
    slack = single(tuning.ring_slack) * noise / (nearness + single(1e-9))
    # Among other stars or structure, the ground is known no better than they are rough.
    power = tent(trust * (rest - ground)) ** 2 - single(0.4**2) * ground
    power = weighted_smooth(power, trust, first + 1, first + 3, threads)
    slack += single(tuning.rough_slack) * np.sqrt(np.maximum(power, 0))
    # An opening keeps slopes and edges, and takes away what the blur has spread of neighbours.
    return ground, ndimage.grey_opening(ground, window) - slack, nearness
