"""The parts can be exchanged, and their geometry holds for planes and volumes."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest
import refit
from cases import photograph
from scipy import fft, ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from deblur import gaussian_psf
from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.threads import serial_blas
from deblur.imaging.interfaces import Quadratic
from deblur.imaging.loops.admm import Admm
from deblur.imaging.loops.descent import Descent
from deblur.imaging.loops.plug_and_play import plug_and_play
from deblur.imaging.measure.peaks import find_peaks
from deblur.imaging.methods.photograph.tuning import Tuning
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf import extent, prepare_psf, transfer_function
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import Blender

FITTED = Tuning()


@dataclass
class PoissonTerm:
    """f(u) = Σ u − data · log u."""

    data: np.ndarray

    def prox(self, blurred, dual, rho):
        half = (blurred + dual - 1 / rho) / 2
        u = half + np.sqrt(half**2 + self.data / rho)
        dual += blurred - u
        blurred[:] = u - dual


def test_another_data_term_is_minimised_by_the_same_loop():
    counts = np.random.default_rng(0).poisson(6, (1, 16, 18)).astype(np.float32)
    psf, ridge = gaussian_psf(0.8), 0.05
    admm = Admm(Convolution(psf, counts.shape[1:]), PoissonTerm(counts), counts.copy())
    for _ in range(200):
        admm.step(0.3, Quadratic(np.zeros_like(counts), prior_rho=ridge))
    ratio = counts[0] / ndimage.convolve(admm.x[0], psf, mode="wrap")
    gradient = ndimage.correlate(1 - ratio, psf, mode="wrap") + ridge * admm.x[0]
    assert np.abs(gradient).max() < 1e-3


def test_plug_and_play_with_a_prox_minimises_the_sum():
    data, rho = np.linspace(-2, 2, 9, dtype=np.float32), 0.7

    def shrink(noisy, estimate, step):
        return np.sign(noisy) * np.maximum(np.abs(noisy) - 1 / rho, 0)

    x = plug_and_play(
        data, 0 * data, shrink, lambda target, _: (data + rho * target) / (1 + rho), 60
    )
    np.testing.assert_allclose(x, [-1, -0.5, 0, 0, 0, 0, 0, 0.5, 1], atol=1e-4)


def test_the_descent_minimises_another_term_and_prior():
    rng, psf, ridge = np.random.default_rng(0), gaussian_psf(0.6), 0.3
    data = rng.uniform(2, 3, (16, 18)).astype(np.float32)

    class Squares:
        def gradient(self, slab, light):
            light -= data[slab]

    class Ridge:
        def adapt(self, v):
            pass

        def look(self, v):
            self.v = v.copy()

        def terms(self, slab):
            return ridge * self.v[slab], np.full_like(self.v[slab], ridge), 0.1

    blur, floor = Convolution(psf, data.shape), np.full_like(data, 0.5)
    descent = Descent(blur, Squares(), Ridge(), floor, data.copy(), 16 + 0 * data, 1e-3, 3, 0)
    for _ in range(600):
        descent.step()
    misses = ndimage.convolve(descent.scene(), psf, mode="wrap") - data
    gradient = (
        2 * descent.v * (ndimage.correlate(misses, psf, mode="wrap") + 0.1) + ridge * descent.v
    )
    assert np.abs(gradient).max() < 2e-3


def test_the_convolution_is_scipys_and_has_its_adjoint():
    rng = np.random.default_rng(0)
    (scene, other), psf = rng.random((2, 12, 15), np.float32), rng.random((3, 5))
    blur = Convolution(psf, scene.shape)
    np.testing.assert_allclose(blur.forward(scene), ndimage.convolve(scene, psf, mode="wrap"), 1e-5)
    np.testing.assert_allclose(
        blur.adjoint(other), ndimage.correlate(other, psf, mode="wrap"), 1e-5
    )


def test_peaks_come_highest_first_and_a_plateau_is_one():
    field = np.zeros((9, 9))
    field[1, 1], field[4, 4:6], field[7, 2], field[7, 7] = 2, 3, 5, 0.5
    assert find_peaks(field, 1).tolist() == [[7, 2], [4, 4], [1, 1]]


def test_holes_take_the_nearest_value_and_an_empty_plane_its_neighbours():
    stack = np.float32([[[1, np.nan, np.nan, 4]], [[np.nan] * 4]])
    assert fill_missing(stack).tolist() == [[[1, 1, 4, 4]], [[0] * 4]]
    assert fill_missing(stack, deep=True).tolist() == [[[1, 1, 4, 4]]] * 2


@pytest.mark.parametrize("shape", [(300, 250), (90, 100, 110), (3, 250, 260)])
def test_tiles_cover_a_plane_or_a_volume_once(small_tiles, monkeypatch, shape):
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


def test_blocks_at_different_levels_fade_into_each_other(monkeypatch):
    monkeypatch.setattr(tiles, "WHOLE_VOXELS", 0)
    monkeypatch.setattr(tiles, "BLOCK_VOXELS", 4 * 8 * 60)
    out, reach = np.zeros((1, 4, 8, 180)), (3, 5, 5)
    cut = tiles.cut(out.shape[1:], reach)
    blender = Blender(cut, tiles.overlap(reach), out.__setitem__)
    for number, tile in enumerate(cut):
        blender.add(number, np.full(out[:, *tile.read].shape, float(number)))
    steps = np.diff(out[0, 0, 0])
    assert (out.max(), steps.min()) == (2, 0)
    assert steps.max() < 0.06
