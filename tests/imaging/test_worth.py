"""Each part here costs lines and time, so each has a scene that is worse without it."""

import numpy as np
import pytest
import stacks
from photon_cases import star_field
from scipy import ndimage

from deblur import gaussian_psf, moffat_psf, restore


def test_stars_come_out_as_points():
    field = star_field(side=120)
    light = restore(field.recorded, field.psf).image - 200
    truth = field.truth() - field.truth().min()
    cores = truth > 2000
    assert light[cores].sum() > 0.93 * truth[cores].sum()
    assert np.sqrt(np.mean((np.sqrt(light + 200) - np.sqrt(truth + 200)) ** 2)) < 1


def peaks_over_the_truths(faint, sigma):
    points, psf = np.zeros((120, 120)), moffat_psf(4, 3)
    points[10::20, 10::20] = np.where(np.indices((6, 6)).sum(axis=0) % 2, faint, 300_000)
    scene = ndimage.gaussian_filter(points, sigma)
    recorded = np.random.default_rng(0).poisson(ndimage.convolve(scene + 200, psf))
    peaks = (restore(recorded, psf).image - 200)[points > 0] / scene[points > 0]
    return peaks[points[points > 0] == faint], peaks[points[points > 0] > faint]


def test_faint_points_take_their_width_from_bright_ones():
    faint, _ = peaks_over_the_truths(2500, 0)
    assert np.sqrt(np.mean((faint - 1) ** 2)) < 0.3


def test_a_point_a_little_wider_than_the_psf_keeps_its_width():
    _, bright = peaks_over_the_truths(4000, 0.7)
    assert bright.mean() == pytest.approx(1, abs=0.1)


def test_a_small_dark_spot_goes_under_a_flat_background():
    scene, psf = np.full((160, 160), 1000.0), gaussian_psf(1.5)
    scene[78:82, 78:82], scene[20:50, 20:50] = 100, 3000
    recorded = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf))
    image = restore(recorded, psf, noise_model="photon").image
    assert image[79:81, 79:81].mean() < recorded[79:81, 79:81].mean() - 100


def test_the_search_for_a_volumes_floor_gains(monkeypatch):
    stack = stacks.record(stacks.cells, "oil", 3000, (20, 56, 56), seed=1)
    searched = restore(stack.recorded, stack.psf).image
    monkeypatch.setattr(
        "deblur.imaging.methods.calibration.find_floor", lambda _, __, least, ___: least
    )
    assert stack.score(searched) > stack.score(restore(stack.recorded, stack.psf).image) + 1
