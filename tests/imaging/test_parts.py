"""The parts can be exchanged, and their geometry holds on any number of axes."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest
import refit
from cases import centre, grey, photograph, psnr
from scipy import fft, ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from deblur import gaussian_psf
from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.threads import ThreadPool, serial_blas
from deblur.imaging.interfaces import Quadratic
from deblur.imaging.loops.admm import Admm
from deblur.imaging.methods.photograph.stages import Stages, gaussian_admm
from deblur.imaging.methods.photograph.tuning import FITTED, Weights
from deblur.imaging.psf import extent, prepare_psf, transfer_function
from deblur.imaging.tiling import tiles

ONE = np.ones(1, np.float32)


@dataclass
class PoissonTerm:
    """f(u) = Σ u − data · log u."""

    data: np.ndarray

    def fit(self, blurred, dual, rho):
        half = (blurred + dual - 1 / rho) / 2
        u = half + np.sqrt(half**2 + self.data / rho)
        dual += blurred - u
        blurred[:] = u - dual


def test_another_data_term_is_minimised_by_the_same_loop():
    counts = np.random.default_rng(0).poisson(6, (1, 16, 18)).astype(np.float32)
    psf, ridge, whole = gaussian_psf(0.8), 0.05, (slice(None),) * 2
    admm = Admm(PoissonTerm(counts), psf, counts.copy(), whole, ONE[None], ThreadPool())
    for _ in range(200):
        admm.step(0.3, Quadratic(np.zeros_like(counts), prior_rho=ridge))
    ratio = counts[0] / ndimage.convolve(admm.x[0], psf, mode="wrap")
    gradient = ndimage.correlate(1 - ratio, psf, mode="wrap") + ridge * admm.x[0]
    assert np.abs(gradient).max() < 1e-3


def test_another_prior_steers_the_same_loop():
    case = photograph(centre(grey("camera"), 64), gaussian_psf(1.5), 0.02)
    data, threads = case.blurred[None].astype(np.float32), ThreadPool()
    admm = gaussian_admm(data, case.psf, ONE[None], ONE * np.inf, threads)

    class Oracle:
        def prox(self, noisy, estimate, step):
            pads = centred(case.sharp.shape, noisy.shape[1:]).pads
            return np.pad(case.sharp, pads, "edge")[None].astype(np.float32)

    Stages(admm, Weights.choose(0.02, case.psf, 1), ONE, threads, 1).run(
        Oracle(), [1] * 30, 1, 1, 0
    )
    assert psnr(admm.picture(admm.x)[0], case.sharp) > 50


@pytest.mark.parametrize("shape", [(40_000,), (90, 100, 110), (3, 250, 260), (30, 31, 32, 33)])
def test_tiles_cover_any_number_of_axes_once(small_tiles, monkeypatch, shape):
    monkeypatch.setattr(tiles, "overlap", lambda extent: (2,) * len(extent))
    for name, size in ("WHOLE_VOXELS", 128**2), ("BLOCK_VOXELS", 128**2), ("BLOCK_DEPTH", 25):
        monkeypatch.setattr(tiles, name, size)
    volume, box = np.random.default_rng(0).random(shape, np.float32), 5
    out, cut = np.zeros_like(volume), tiles.cut(shape, (box,) * len(shape))
    for tile in cut:
        out[tile.write] += ndimage.maximum_filter(volume[tile.read], box)[tile.core]
    np.testing.assert_array_equal(out, ndimage.maximum_filter(volume, box))
    assert sum(tile.pixels for tile in cut) == volume.size
    assert 128**2 / 3 < max(tile.pixels for tile in cut) < 128**2 * 1.1


def test_a_padded_volume_is_convolved_without_wrapping():
    rng = np.random.default_rng(0)
    volume, kernel = rng.random((7, 12, 9)), rng.random((3, 7, 5))
    psf = prepare_psf(np.pad(kernel, [(2, 2), (0, 0), (3, 3)]), ndim=3)
    np.testing.assert_allclose(psf, kernel / kernel.sum())
    assert extent(psf) == kernel.shape
    shape, pads, frame = centred(volume.shape, np.add(volume.shape, psf.shape))
    blurred = fft.irfftn(fft.rfftn(np.pad(volume, pads)) * transfer_function(psf, shape), shape)
    np.testing.assert_allclose(blurred[frame], ndimage.convolve(volume, psf, mode="constant"))


def test_blas_stays_limited_until_the_last_caller_leaves():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = counts(), serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() <= {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_every_fitted_number_acts_in_the_trial_that_refits_it():
    psf = prepare_psf(np.ones((1, 23)))  # Long enough for the rules of long PSFs.
    scene = refit.data.astronaut()[100:124, 200:256] / 255
    cases = {colour: photograph(scene if colour else scene[..., 1], psf, 0.01) for colour in (0, 1)}
    today = {
        trial: refit.score(cases[trial[1]], trial[0], FITTED)
        for trial in set(map(refit.trial_for, asdict(FITTED)))
    }
    for name, value in asdict(FITTED).items():
        quality, colour = trial = refit.trial_for(name)
        changed = refit.score(cases[colour], quality, replace(FITTED, **{name: value * 0.8}))
        assert changed != today[trial], name


def test_the_refit_climbs_to_a_known_peak():
    def mean(_, tuning):
        return -10 * (np.log(tuning.prior_rho / 0.3) ** 2 + np.log(tuning.edge_level / 0.05) ** 2)

    best = refit.search(FITTED, ["prior_rho", "edge_level"], 4, mean)
    assert (best.prior_rho, best.edge_level) == pytest.approx((0.3, 0.05), rel=0.04)
