"""Blind estimation on generated pictures with the faults of real photographs."""

import io

import dask.array
import numpy as np
import pytest
from cases import centre, grey, photograph, psnr, psnr_after_shift, shake
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, optimize, signal

from deblur import disk_psf, estimate_psf, gaussian_psf, restore
from deblur.imaging.estimate import estimation
from deblur.imaging.estimate.candidates import Candidate
from deblur.imaging.estimate.evidence import Judge
from deblur.imaging.estimate.free import non_negative_fit
from deblur.imaging.estimate.pyramid import Pyramid


def agreement(one, two, tolerance=1):
    one, two = (ndimage.gaussian_filter(np.pad(k, 4 * tolerance), tolerance) for k in (one, two))
    return signal.correlate(one, two).max() / np.linalg.norm(one) / np.linalg.norm(two)


def as_jpeg(picture, quality):
    file = io.BytesIO()
    Image.fromarray(np.rint(picture * 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def test_finds_shake_longer_than_63_pixels():
    psf = shake(2, 101)
    found = estimate_psf(photograph(grey("astronaut"), psf, 0.004).blurred)
    assert np.ptp(np.argwhere(psf), axis=0).max() > 70
    assert agreement(found.psf, psf) > 0.85
    assert found.confidence > 0.5


def test_finds_a_disk_wider_than_63_pixels():
    blurred = photograph(grey("astronaut"), disk_psf(40), 0.003).blurred
    assert estimate_psf(blurred).parameters == pytest.approx({"radius": 40}, rel=0.05)


def test_a_dask_array_gives_the_same_estimate():
    blurred = photograph(centre(grey("camera"), 120), gaussian_psf(2), 0.005).blurred
    lazy = estimate_psf(dask.array.from_array(blurred, chunks=50))
    assert lazy.parameters == estimate_psf(blurred).parameters != {}


def test_finds_shake_at_night_past_clipped_lamps_and_a_tone_curve():
    rng, psf = np.random.default_rng(2), shake(6, 23)
    light = 0.08 * centre(grey("astronaut"), 300) ** 2.2
    for top, left, height, width in rng.integers((0, 0, 2, 2), (280, 280, 30, 30), (4, 4)):
        light[top : top + height, left : left + width] = 12
    encoded = signal.fftconvolve(light, psf, "valid").clip(0, 1) ** (1 / 2.2)
    found = estimate_psf(as_jpeg((encoded + rng.normal(0, 0.003, encoded.shape)).clip(0, 1), 95))
    assert agreement(found.psf, psf) > 0.85


def test_finds_shake_in_text():
    rng, page = np.random.default_rng(1), Image.new("L", (300, 260), 235)
    for top in range(4, 250, 23):
        line = "".join(rng.choice(list("etaoinshrdlucmfwyp   "), 40))
        ImageDraw.Draw(page).text((3, top), line, 25, ImageFont.load_default(17))
    case = photograph(np.asarray(page) / 255, shake(4, 21), 0.004)
    found = estimate_psf(case.blurred)
    assert agreement(found.psf, case.psf) > 0.9
    after = psnr_after_shift(restore(case.blurred, found.psf).image, case.sharp)
    assert after > psnr(case.blurred, case.sharp) + 4


def test_a_large_jpeg_with_no_fine_detail_is_estimated_on_a_shrunken_copy(monkeypatch):
    monkeypatch.setattr("deblur.imaging.estimate.pyramid._LEAST_SHRUNKEN", 220)
    small = photograph(centre(grey("camera"), 270), shake(1, 19), 0).blurred
    large = ndimage.zoom(small, 4)
    large = as_jpeg((large + np.random.default_rng(0).normal(0, 0.008, large.shape)).clip(0, 1), 92)
    assert Pyramid(large[np.newaxis]).finest_scale() <= 0.5
    assert Pyramid(grey("camera")[np.newaxis]).finest_scale() == 1
    assert agreement(estimate_psf(large).psf, shake(1, 70), 4) > 0.9


def test_the_judge_prefers_the_true_kernel_to_its_mirror_image():
    """The two have the same spectrum."""
    case = photograph(centre(grey("camera"), 256), shake(3, 25), 0.005)
    judge = Judge(Pyramid(case.blurred[np.newaxis]), 1, 25)
    true, turned, other = map(judge.log_evidence, (case.psf, np.flip(case.psf), shake(4, 25)))
    assert true > max(turned, other, 0) + 0.03


@pytest.mark.parametrize(("sigma", "status"), [(2, "found"), (0, "sharp")])
def test_a_psf_that_rings_in_the_trial_gives_way(monkeypatch, sigma, status):
    candidates = [
        Candidate("disk", {"radius": 14}, disk_psf(14), 1, 0, 0.4),
        Candidate("gaussian", {"sigma": 2}, gaussian_psf(2), 1, 0, 0.8),
    ]
    monkeypatch.setattr(estimation, "gather", lambda *_: candidates[: 1 + (sigma > 0)])
    picture = photograph(centre(grey("camera"), 150), gaussian_psf(sigma or 0.1), 0.005).blurred
    found = estimate_psf(picture)
    assert found.status == status
    assert found.parameters == ({"sigma": 2} if sigma else {})


def test_a_blur_that_is_not_found_is_not_called_sharp():
    blurred = photograph(centre(grey("camera"), 200), shake(3, 31), 0.003).blurred
    found = estimate_psf(blurred, kind="disk")
    assert (found.kind, found.status) == ("none", "unknown blur")
    assert "try" in found.message


def test_the_kernel_fit_matches_scipys_non_negative_least_squares():
    rng = np.random.default_rng(0)
    edges, data = rng.normal(size=(20, 20)), rng.normal(size=(24, 24))
    matrix = np.column_stack([signal.convolve(edges, k.reshape(5, 5)).ravel() for k in np.eye(25)])
    lags = signal.correlate(edges, edges)[15:24, 15:24]
    fitted = non_negative_fit(lags, (matrix.T @ data.ravel()).reshape(5, 5), np.zeros((5, 5)), 200)
    np.testing.assert_allclose(fitted.ravel(), optimize.nnls(matrix, data.ravel())[0], atol=1e-5)
