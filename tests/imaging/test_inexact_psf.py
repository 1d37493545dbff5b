"""Restoring with a PSF that is estimated, very wide, or plainly wrong."""

import warnings

import numpy as np
import pytest
from cases import centre, grey, photograph, psnr, shake
from scipy import ndimage, signal
from threadpoolctl import threadpool_info, threadpool_limits

from deblur import disk_psf, gaussian_psf, motion_psf, restore
from deblur.imaging.methods.photograph import shrinking
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.shake import is_irregular

SCENE = centre(grey("camera"), 180)


def test_no_formula_is_irregular_and_shake_is():
    formulas = gaussian_psf(2), gaussian_psf(2, 8), disk_psf(3.3), motion_psf(14.5, 33)
    assert not any(is_irregular(prepare_psf(psf)) for psf in formulas)
    assert all(is_irregular(shake(seed, 21)) for seed in range(5))


def test_the_errors_of_an_estimated_kernel_do_not_ring(monkeypatch):
    case = photograph(SCENE, shake(1, 17), 0.001)
    rough = ndimage.rotate(case.psf, 4, order=1)  # As in the corner of a camera that turned.
    allowing = psnr(restore(case.blurred, rough).image, case.sharp)
    monkeypatch.setattr("deblur.imaging.measure.calibration.is_irregular", lambda _: False)
    assert allowing > psnr(restore(case.blurred, rough).image, case.sharp) + 0.7


def test_lamps_in_a_photograph_throw_no_stripes_into_the_dark(monkeypatch):
    light, psf = np.full((180, 180), 0.02), shake(1, 17)
    light[150:] = 0
    light[70:110, 60:66] = light[60:72, 110:122] = 1.5
    photo = signal.fftconvolve(light, psf, "valid").clip(0, 1) ** (1 / 2.2)
    photo += np.random.default_rng(0).normal(0, 0.003, photo.shape)
    dark = np.abs(ndimage.maximum_filter(photo, 9) - 0.175) < 0.01
    dark[125:] = False
    psf = ndimage.rotate(psf, 6, order=1)

    def stripes():
        return restore(photo.clip(0, 1), psf, noise_model="gaussian").image[dark].std()

    allowing = stripes()
    monkeypatch.setattr("deblur.imaging.measure.calibration.night", lambda *_: 0)
    assert allowing < 0.85 * stripes()


def test_a_wide_smooth_psf_is_restored_as_well_on_a_shrunken_copy(monkeypatch):
    scene = ndimage.zoom(centre(grey("camera"), 130), 3)
    psf = prepare_psf(ndimage.gaussian_filter(np.pad(shake(1, 61), 8), 2))
    case = photograph(scene, psf, 0.008)
    case.blurred[100:103, 50:55] = np.nan
    assert shrinking.shrink_factor(psf) > 1
    assert shrinking.shrink_factor(shake(1, 61)) == 1
    small = psnr(restore(case.blurred, psf).image, case.sharp)
    monkeypatch.setattr(shrinking, "shrink_factor", lambda _: 1)
    assert small > psnr(restore(case.blurred, psf).image, case.sharp) - 0.3
    assert small > psnr(np.nan_to_num(case.blurred, nan=0.5), case.sharp) + 4


@pytest.mark.parametrize("psf", [disk_psf(15), motion_psf(25, 20), gaussian_psf(4)])
def test_an_absurd_psf_is_warned_of(psf):
    with pytest.warns(UserWarning, match="PSF does not fit"):
        result = restore(SCENE, psf)
    assert not result.converged
    assert result.failed_share > 0.09
    assert "taken back towards the input" in result.check
    assert psnr(result.image, SCENE) < 30


@pytest.mark.parametrize("name", ["page", "gravel"])
def test_detail_that_the_right_psf_brings_back_is_not_ringing(name):
    case = photograph(grey(name)[:190, :190], shake(2, 25), 0.003)
    with warnings.catch_warnings(action="error"):
        assert restore(case.blurred, case.psf).converged


def test_blas_is_held_to_one_thread_and_released(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info()}

    seen, factor = [], shrinking.shrink_factor
    monkeypatch.setattr(shrinking, "shrink_factor", lambda k: seen.append(threads()) or factor(k))
    with threadpool_limits(2):
        before = threads()
        restore(SCENE[:40, :40], gaussian_psf(0.5))
        assert (seen, threads()) == ([{1}], before)
