"""No star is erased and no spot invented, whatever a frame's history. All cases are seeded."""

import re
from dataclasses import replace

import dask.array
import imageio.v3 as iio
import numpy as np
import pytest
from cases import centre, grey, photograph, psnr
from scipy import ndimage, signal

from deblur import confocal_psf, estimate_psf, gaussian_psf, moffat_psf, motion_psf, restore
from deblur.imaging.arrays.smoothing import dilated, eroded
from deblur.imaging.estimate.star_psf import psf_from_stars
from deblur.imaging.methods import mending
from deblur.imaging.methods.photograph import shrinking

HISTORIES = {
    "direct": [1.0],
    "half a pixel": [0.5, 0.5],
    "registered": [0.25, 0.5, 0.25],
    "enlarged": np.array([1, 2, 3, 2, 1]) / 9,
}
PSF = moffat_psf(3.5, 3)


def resampled(frame, history):
    return ndimage.convolve(frame * 1.0, np.outer(HISTORIES[history], HISTORIES[history]))


def through(psf, history):
    return signal.convolve(psf, np.outer(HISTORIES[history], HISTORIES[history]))


def stars(seed, psf=PSF, snr=(20, 2000), sky=400.0, side=120):
    """Return a frame of stars on a grid, and the scene above the sky."""
    rng, scene = np.random.default_rng(seed), np.zeros((side, side))
    grid = scene[10::20, 10::20]
    grid[:] = np.exp(rng.uniform(*np.log(snr), grid.shape)) * np.sqrt(np.mean(sky) / np.sum(psf**2))
    return rng.poisson(ndimage.convolve(scene, psf) + sky).astype(float), scene


def cells(seed, peak=180, side=112):
    rng = np.random.default_rng(seed)
    scene = np.exp(12 * ndimage.gaussian_filter(rng.standard_normal((side, side)), 3))
    scene = 4 + peak * np.minimum(scene / np.percentile(scene, 99), 1)
    return rng.poisson(ndimage.convolve(scene, PSF)), scene


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("fwhm", [1.4, 2.5, 6])
def test_flat_noise_is_never_amplified(history, fwhm):
    for level in 3, 1000:
        frame = resampled(np.random.default_rng(level).poisson(level, (96, 96)), history)
        assert restore(frame, through(moffat_psf(fwhm, 3), history)).image.std() < frame.std()


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("seed", range(2))
def test_the_gain_is_that_before_resampling(history, seed):
    counts, _ = cells(seed, 2000, 160)
    result = restore(resampled(3 * counts + 100, history), through(PSF, history))
    assert 1.8 < result.camera.gain < 4.5  # The finest grain of the last two says under 0.01.


def test_a_crowd_of_sharp_stars_is_not_noise():
    rng, psf = np.random.default_rng(0), moffat_psf(0.9, 3)
    crowd = np.minimum(2000 * rng.uniform(size=(96, 96)) ** -0.8, 4e5) * (
        rng.random((96, 96)) < 0.6
    )
    frame = rng.poisson(500 + ndimage.convolve(crowd, psf))
    peaks = (frame == ndimage.maximum_filter(frame, 3)) & (frame > 2 * np.median(frame))
    assert np.mean(restore(frame, psf).image[peaks] < 0.7 * frame[peaks]) < 0.02


@pytest.mark.parametrize("name", ["gravel", "grass"])
@pytest.mark.parametrize("psf", [gaussian_psf(1), motion_psf(21, 30)], ids=["gaussian", "motion"])
def test_texture_is_not_noise(name, psf):
    case = photograph(centre(grey(name), 160), psf, 0.01)
    assert restore(case.blurred, psf).noise == pytest.approx(0.01, rel=0.25)


def test_noise_that_a_volumes_planes_share_counts():
    rng, psf = np.random.default_rng(0), ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 1.5)
    counts = rng.poisson(400, (17, 48, 48))
    shifted = (counts[1:] + counts[:-1]) / 2
    result = restore(shifted, psf, method="richardson-lucy", iterations=1)
    assert result.noise == pytest.approx(20, rel=0.1)  # Each plane by itself says 14.


def test_single_photons_in_a_volume_do_not_become_spots():
    psf = confocal_psf(na=1.4, wavelength=0.52, immersion_index=1.518, pixel=0.15, z_step=0.3)
    scene = np.full((12, 48, 48), 0.05)
    scene[:, :, 24:] = 0.5
    counts = np.random.default_rng(0).poisson(scene)
    image = restore(counts, psf, camera=(1, 0, 0)).image[2:-2, 4:-4, 30:-4]
    assert image.std() < 0.2 * counts[..., 30:].std()


@pytest.mark.parametrize("kind", ["cells", "faint", "photograph"])
def test_type_offset_and_scale_do_not_matter(kind):
    frame = {
        "cells": cells(0)[0],
        "faint": cells(1, 12)[0] + 40,
        "photograph": np.rint(photograph(centre(grey("camera"), 128), PSF, 0.01).blurred * 230)
        + 10,
    }[kind]
    frame[:7], frame[:, -5:] = 0, 0
    first = restore(frame.astype(np.uint8), PSF)
    assert first.border_pixels == pytest.approx(np.sum(frame == 0), abs=3)
    for dtype, scale, offset in (np.uint16, 1, 400), (np.int16, 20, -3000), (float, 1e-9, 5e-7):
        other = restore((frame * scale + offset).astype(dtype), PSF)
        assert (other.noise_model, other.border_pixels) == (first.noise_model, first.border_pixels)
        assert np.abs((other.image - offset) / scale - first.image).mean() < 0.02 * first.noise


@pytest.mark.parametrize("model", ["gaussian", "photon"])
def test_empty_and_far_dimmer_channels_change_nothing(model):
    bright, dim = cells(0)[0] * 1.0, cells(1)[0] / 300
    together = restore(np.dstack([dim, 0 * dim, bright]), PSF, noise_model=model)
    for channel, frame in (0, dim), (2, bright):
        alone = restore(frame, PSF, noise_model=model)
        np.testing.assert_allclose(together.image[..., channel], alone.image)
    assert (together.noise, together.image[..., 1].any()) == (alone.noise, False)


@pytest.mark.parametrize("history", ["direct", "registered"])
@pytest.mark.parametrize("fwhm", [1.0, 1.6, 2.4, 5])
def test_no_isolated_source_is_lost(history, fwhm):
    frame, scene = stars(round(10 * fwhm), moffat_psf(fwhm, 3), snr=(12, 2000))
    result = restore(resampled(frame, history), through(moffat_psf(1.15 * fwhm, 3), history))
    light = ndimage.uniform_filter(result.image - 400, 9)[scene > 0] * 81
    assert (light / scene[scene > 0]).min() > 0.5
    assert result.bad_pixels == 0


def test_hot_pixels_are_kept_only_where_they_could_be_stars():
    for fwhm, kept in (1.5, True), (3, False):
        frame, _ = stars(0, moffat_psf(fwhm, 3))
        frame[20, 20] += 5000
        result = restore(frame, moffat_psf(fwhm, 3))
        assert (result.kept_hot_pixels, result.image[20, 20] > 3000) == (kept, kept)


def test_a_dark_lane_beside_a_star_stays():
    psf, scene = 0.2 * gaussian_psf(0.9, 33) + 0.8 * gaussian_psf(5, 33), np.full((96, 96), 6000.0)
    scene[46:51], scene[:12] = 1200, 200
    scene[48, 48] += 300_000
    frame = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf))
    assert restore(frame, psf, noise_model="photon").image[47:50, 54:60].mean() < 3000


@pytest.mark.parametrize("sigma", [1.3, 1.7])
def test_ripples_from_enlarging_are_not_sharpened(sigma):
    radii = np.hypot(*np.indices((120, 120)) - 59.5)
    scene = 300 + 26_000 * np.maximum(1 - (radii / 36) ** 2, 0) ** 0.2
    coarse = ndimage.gaussian_filter(scene, 2.2).reshape(40, 3, 40, 3).mean(axis=(1, 3))
    frame = np.random.default_rng(0).normal(
        ndimage.gaussian_filter(np.kron(coarse, np.ones((3, 3))), 0.8), 10
    )
    errors = (a - scene for a in (frame, restore(frame, gaussian_psf(sigma)).image))
    before, after = ((e - ndimage.uniform_filter(e, 3))[radii < 31].std() for e in errors)
    assert after < 1.3 * before


@pytest.mark.parametrize("method", ["auto", "pgssn0"])
def test_the_darker_band_of_a_stack_does_not_ring(method):
    frame, _ = stars(0, sky=2000.0)
    frame[:, :4] *= 0.8
    result = restore(frame, PSF, method=method)
    across = np.median(result.image[:, :8], axis=0)
    assert 1600 - 135 < across.min() < across.max() < 2000 + 135
    assert "met a step" in result.check


def test_light_that_a_method_lost_comes_back_and_its_place_is_named(monkeypatch):
    frame, solve = np.random.default_rng(0).normal(100, 1, (96, 96)), shrinking.solve
    flat = frame.copy()
    frame += ndimage.convolve(np.pad([[300.0]], [(60, 35), (20, 75)]), PSF)

    def blind_to_the_star(problem):
        data = np.float32((flat - problem.zeros[0]) / problem.units[0])[np.newaxis]
        return solve(replace(problem, data=data))

    monkeypatch.setattr(shrinking, "solve", blind_to_the_star)
    result = restore(frame, PSF, noise=1)
    x, y = map(int, re.search(r"around x (\d+), y (\d+)", result.check).groups())
    assert np.hypot(x - 20, y - 60) < 3
    assert (result.image - 100)[54:67, 14:27].sum() > 200
    assert result.image[:40].std() < 0.3


def test_grain_is_smoothed_unless_the_iterations_were_given():
    frame = np.random.default_rng(0).poisson(400, (96, 96))
    mended, plain = (
        restore(frame, PSF, method="richardson-lucy", iterations=n) for n in (None, 50)
    )
    assert mended.image.std() < 1.2 * frame.std() < 0.9 * plain.image.std()
    assert "grew grain; it was smoothed" in mended.check
    assert "grew grain; it is left so" in plain.check


def test_the_ripples_of_a_wrong_psf_are_taken_back(monkeypatch):
    case = photograph(centre(grey("camera"), 180), motion_psf(15, 30), 0.005)
    checked = restore(case.blurred, motion_psf(22, 30))
    assert "rippled" in checked.check
    monkeypatch.setattr(mending, "check", lambda *_: None)
    unchecked = restore(case.blurred, motion_psf(22, 30))
    assert psnr(checked.image, case.sharp) > psnr(unchecked.image, case.sharp) + 1


@pytest.mark.parametrize("kind", ["stars", "cells"])
def test_a_good_result_passes(kind):
    result = restore((stars if kind == "stars" else cells)(3)[0], PSF)
    assert (result.check, result.failed_share, result.converged) == ("", 0, True)


@pytest.mark.parametrize("strength", [0.4, 1, 10])
@pytest.mark.parametrize("model", ["gaussian", "photon"])
def test_the_residual_map_and_the_misfit_are_of_the_result_blurred_again(model, strength):
    frame = cells(2, 2000)[0] * 1.0
    frame[40:43, 50:53] = np.nan
    options = {"camera": (1, 0, 0)} if model == "photon" else {"noise": 20}
    result = restore(frame, PSF, strength=strength, **options)
    again, inner = ndimage.convolve(result.image, PSF), np.s_[12:-12, 12:-12]
    expected = (frame - again) / (np.sqrt(again) if model == "photon" else 20)
    assert np.nanmedian(np.abs(result.residual_map - expected)[inner]) < 0.02 + 0.02 * result.misfit
    np.testing.assert_array_equal(np.isnan(result.residual_map), np.isnan(frame))
    assert result.misfit == pytest.approx(np.sqrt(np.nanmean(result.residual_map**2)), rel=1e-4)
    assert result.converged == (result.misfit < (1.5 if model == "photon" else 2.5))


@pytest.mark.usefixtures("small_tiles")
def test_the_residual_map_of_tiles_and_of_a_dask_array():
    frame = np.tile(cells(0)[0], (1, 3))
    tiled, lazy = (restore(a, gaussian_psf(1)) for a in (frame, dask.array.asarray(frame)))
    np.testing.assert_allclose(lazy.residual_map.compute(), tiled.residual_map, atol=1e-5)
    assert np.nanstd(tiled.residual_map) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["auto", "richardson-lucy"])
@pytest.mark.parametrize("fwhm", [1.5, 2.5])
def test_a_resolution_gives_round_stars_of_that_width_with_their_flux(method, fwhm):
    frame, scene = stars(0, snr=(500, 2000))
    options = {"iterations": 600} if method == "richardson-lucy" else {}
    image = restore(
        frame - 400 * bool(options), PSF, method=method, resolution=fwhm, **options
    ).image
    light = image - np.median(image)
    expected = ndimage.gaussian_filter(scene, fwhm / 2.3548)
    slack = 0.08 if method == "auto" else 0.35
    np.testing.assert_allclose(light[scene > 0], expected[scene > 0], rtol=slack)
    assert light.sum() == pytest.approx(scene.sum(), rel=0.02 if method == "auto" else 0.06)


def test_a_star_between_pixels_has_the_resolution_too():
    rows, columns = np.indices((64, 64)) - np.array([31.5, 32.4])[:, None, None]
    star = np.exp(-(rows**2 + columns**2) / (2 * 1.6**2))
    frame = np.random.default_rng(0).poisson(200 + 1e6 * star / star.sum())
    light = (restore(frame, gaussian_psf(1.6), resolution=2, camera=(1, 0, 0)).image - 200)[
        26:38, 26:39
    ]
    variance = np.sum(light * rows[26:38, 26:39] ** 2) / light.sum()
    assert 2.3548 * variance**0.5 == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("background", ["vignetted", "nebula", "cluster"])
def test_stars_give_the_psf_on_any_background(background):
    rng, radii = np.random.default_rng(1), np.hypot(*np.indices((160, 160)) / 80 - 1)
    sky = {
        "vignetted": 2400 * (1 - 0.25 * radii**2),
        "nebula": 400 * np.exp(40 * ndimage.gaussian_filter(rng.standard_normal(radii.shape), 10)),
        "cluster": 400 + ndimage.convolve(3000.0 * rng.poisson(0.2 * np.exp(-12 * radii**2)), PSF),
    }[background]
    found = estimate_psf(stars(0, snr=(20, 4000), sky=sky, side=160)[0])
    assert found.kind == "stars"
    assert found.parameters["fwhm"] == pytest.approx(3.5, rel=0.05)


def test_beads_of_one_brightness_are_not_shrunk_to_points():
    rng, scene = np.random.default_rng(0), np.zeros((180, 180))
    scene[10::20, 10::20] = rng.uniform(2e4, 4e4, (9, 9))
    scene = 20 + ndimage.gaussian_filter(scene, 0.9)
    frame = rng.poisson(ndimage.convolve(scene, PSF))
    found = estimate_psf(frame)
    errors = [
        np.std(np.sqrt(a) - np.sqrt(scene))
        for a in (restore(frame, found).image, frame, restore(frame, found.psf).image)
    ]
    assert 2 * errors[0] < min(errors[1:])


def test_the_blur_of_the_noise_is_not_taken_for_the_pictures():
    rng, radii = np.random.default_rng(0), np.hypot(*np.indices((192, 192)) - 96)
    planet = 10 + 3000.0 * (radii < 45) * grey("astronaut")[100:292, 100:292]
    counts = rng.poisson(ndimage.gaussian_filter(planet, 3))
    found = estimate_psf(resampled(counts, "registered"))
    assert found.kind == "gaussian"
    assert 2 < found.parameters["sigma"] < 3.6


@pytest.mark.parametrize(("slope", "soft"), [(0, False), (0, True), (0.035, True), (0.18, False)])
def test_a_tilted_or_soft_band_along_the_top_is_mended_without_its_grain(slope, soft):
    rows, columns = np.indices((96, 96))
    inside = (rows - 4 - slope * columns + 0.5).clip(0, 1) if soft else rows >= 4 + slope * columns
    scene = 1600 + 400 * inside
    frame = np.random.default_rng(0).poisson(2000, scene.shape) * scene / 2000
    near = restore(frame, PSF).image[np.abs(rows - 4 - slope * columns) < 4]
    low, high = np.percentile(near, [5, 95])
    assert 1600 - 45 < low < high < 2000 + 45  # The input reaches 1600 - 51 and 2000 + 57.


def test_a_band_in_a_volume_is_mended():
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 1.4)
    frame = np.random.default_rng(0).poisson(1000, (8, 48, 48)) * np.where(
        np.arange(48) < 8, 0.8, 1
    )
    across = np.median(restore(frame, psf, camera=(1, 0, 0)).image, axis=(0, 1))
    assert 800 - 70 < across.min() < across.max() < 1000 + 70


def test_a_border_does_not_hide_the_blur():
    frame = (
        np.random.default_rng(0).normal(
            ndimage.gaussian_filter(255 * grey("camera")[40:232, 150:342], 2), 1
        )
        + 60
    )
    frame[:12] = frame[-12:] = frame[:, :12] = frame[:, -12:] = 0
    assert estimate_psf(frame, kind="gaussian").parameters["sigma"] == pytest.approx(2, rel=0.1)


def test_a_jpeg_of_stars_is_not_counted_and_a_grid_of_stars_is_no_jpeg():
    rng, scene = np.random.default_rng(0), np.full((128, 128), 20.0)
    scene[8::16, 8::16] = 1200
    frame = rng.normal(ndimage.convolve(scene, moffat_psf(2.2, 3)), 3).clip(0, 255).astype("u1")
    assert restore(frame, moffat_psf(2.2, 3)).noise_model == "photon"
    frame = iio.imread(iio.imwrite("<bytes>", frame, extension=".jpg", quality=60))
    assert restore(frame, moffat_psf(2.2, 3)).noise_model == "gaussian"


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_volume_is_not_noise(seed):
    rng, psf = np.random.default_rng(seed), ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 1.4)
    counts = rng.poisson(ndimage.convolve(50 + rng.random((8, 48, 48)) ** 20 * 3000, psf))
    result = restore(counts, psf, method="richardson-lucy", iterations=1)
    assert result.noise == pytest.approx(np.median(counts) ** 0.5, rel=0.3)


def test_clipped_shadows_do_not_lower_the_noise():
    case = photograph(
        np.maximum(1.3 * grey("camera")[:300, 100:400] - 0.3, -0.01), motion_psf(15), 0.01
    )
    assert restore(case.blurred, case.psf).noise == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize("kind", ["faint spots", "a planet in 8 bits"])
def test_things_on_a_background_get_the_photon_model_though_their_noise_is_even(kind):
    rng, radii = np.random.default_rng(0), np.hypot(*np.indices((128, 128)) - 64)
    spots = ndimage.gaussian_filter(1.0 * (rng.random(radii.shape) < 0.004), 2.5)
    scene = 100 + 120 * spots if kind == "faint spots" else 4 + 200.0 * (radii < 30)
    frame = np.rint(rng.normal(ndimage.convolve(scene, PSF), 1))
    assert restore(frame, PSF).noise_model == "photon"


def test_a_dark_grey_photograph_with_photon_noise_still_has_its_motion_found():
    light = ndimage.convolve(centre(grey("astronaut"), 220) ** 2.5, motion_psf(13, 40))
    found = estimate_psf(np.random.default_rng(0).poisson(20 + 4000 * light))
    assert found.parameters["length"] == pytest.approx(13, rel=0.15)


def restored_disk(inner, rim, given):
    """Return the radii, a disk with a rim three pixels wide, and its restoration."""
    radius = np.hypot(*np.indices((96, 96)) - 47.3)
    scene = 60 + 20_000 * np.clip(30 - radius, 0, 1) * np.where(radius > 27, rim, inner)
    recorded = np.random.default_rng(0).poisson(ndimage.convolve(scene, moffat_psf(2.5, 2.5)))
    return radius, scene, restore(recorded, moffat_psf(given, 2.5), noise_model="photon")


def test_too_wide_a_psf_draws_no_bright_rim():
    _, scene, result = restored_disk(1, 1, 2.8)
    assert result.image.max() < 1.25 * scene.max()  # It is 1.6 without the smoothing.
    assert "rims" in result.check


@pytest.mark.parametrize("inner", [1, 0.2])
def test_a_real_edge_or_a_high_rim_stays_sharp(inner):
    radius, scene, result = restored_disk(inner, 1, 2.5)
    ring = (radius > 27.5) & (radius < 29)
    assert result.image[ring].mean() == pytest.approx(scene[ring].mean(), rel=0.08)


def test_a_low_thin_rim_is_left_soft_but_not_erased():
    radius, scene, result = restored_disk(0.6, 1, 2.5)
    ring, blurred = (radius > 27.5) & (radius < 29), ndimage.convolve(scene, moffat_psf(2.5, 2.5))
    assert result.image[ring].mean() > blurred[ring].mean() > 0.6 * 20_000


@pytest.mark.parametrize("reach", [1, 2, 3, 7])
def test_the_fast_extremes_are_scipys(reach):
    field = np.random.default_rng(reach).random((40, 50), np.float32)
    inner = (slice(reach, -reach),) * 2
    for ours, theirs in (eroded, ndimage.minimum_filter), (dilated, ndimage.maximum_filter):
        assert np.array_equal(ours(field, reach)[inner], theirs(field, 2 * reach + 1)[inner])


def test_smoothing_rims_keeps_the_fit_of_a_hard_bright_edge():
    scene = np.where(np.arange(96) < 48, 500.0, 20_000) * np.ones((96, 1))
    recorded = np.random.default_rng(0).poisson(ndimage.convolve(scene, moffat_psf(2.5, 3)))
    assert restore(recorded, moffat_psf(2.5, 3), noise_model="photon").converged


def test_bands_on_every_side_are_not_blamed_on_the_psf():
    frame = np.pad(np.full((240, 240), 2000), 8, constant_values=1600)
    result = restore(np.random.default_rng(0).poisson(frame), PSF, noise_model="photon")
    assert "step" in result.check
    assert "PSF does not fit" not in result.status


def test_a_step_is_followed_across_a_hole():
    frame, _ = stars(0, sky=2000.0)
    frame[:, :8] *= 0.8
    frame[30:80, :40] = np.nan
    image = restore(frame, PSF).image
    assert image[np.r_[:28, 82:120], :8].min() > 1500


def test_a_few_round_blobs_among_many_are_no_stars():
    for seed in range(4):
        _, scene = cells(seed, 2000, 128)
        frame = np.random.default_rng(seed).poisson(ndimage.convolve(scene, PSF))
        assert psf_from_stars(frame[np.newaxis], None, False) is None


def test_a_clipped_background_around_a_cell_is_no_border():
    blob = 900 * np.exp(-np.sum((np.indices((64, 64)) - 30) ** 2, axis=0) / 60)
    frame = np.maximum(np.random.default_rng(0).poisson(blob + 4) - 20, 0)
    result = restore(frame, PSF)
    assert result.border_pixels == 0
    assert result.image.sum() == pytest.approx(frame.sum(), rel=0.03)
