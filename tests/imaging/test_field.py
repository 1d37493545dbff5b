"""A field of PSFs: given, and measured on stars."""

import re

import dask.array
import numpy as np
import pytest
from helpers import psnr
from varying_scenes import photograph, sky, spot, true_field

from deblur import PsfField, estimate_psf, gaussian_psf, restore
from deblur.imaging.estimate.star_field import field_from_stars

ONES = np.ones((2, 2, 3, 3))


@pytest.fixture(scope="module")
def restored():
    recorded, _ = photograph()
    return restore(recorded, true_field(recorded.shape), workers=1)


@pytest.fixture(scope="module")
def estimate():
    return estimate_psf(sky()[0], workers=1)


def test_a_field_beats_its_centre_and_keeps_the_light(restored):
    recorded, scene = photograph()
    one = restore(recorded, gaussian_psf(1.1), workers=1).image
    assert psnr(restored.image, scene) > psnr(one, scene) + 1
    assert restored.image.mean() == pytest.approx(scene.mean(), rel=0.003)
    assert restored.converged


def test_a_dask_array_gives_the_same_pixels(restored):
    recorded, _ = photograph()
    lazy = restore(dask.array.from_array(recorded, 50), true_field(recorded.shape)).image
    np.testing.assert_allclose(lazy.compute(scheduler="synchronous"), restored.image, atol=1e-6)


def test_patches_leave_no_seam():
    """PSFs that shift a slope by different amounts would meet in a step."""
    psfs = np.zeros((1, 2, 1, 9))
    psfs[0, 0, 0, :3] = psfs[0, 1, 0, -3:] = 1
    slope = np.tile(np.arange(128.0), (32, 1))
    image = restore(slope, PsfField(psfs, [0], [0, 127]), noise=0.05, workers=1).image
    assert np.abs(np.diff(image[16, 12:-12]) - 1).max() < 0.5


def test_a_patch_with_no_data_spoils_no_other():
    recorded, scene = photograph()
    holed = np.where(np.arange(128) < 68, np.nan, recorded)
    image = restore(holed, true_field(scene.shape), workers=1).image
    assert np.isfinite(image).all()
    assert psnr(image[:, 72:], scene[:, 72:]) > psnr(recorded[:, 72:], scene[:, 72:]) + 2


def test_between_its_places_a_field_follows_the_true_psf():
    size = 96, 128
    true = spot(*np.indices((17, 17)) - 8, 12, 16, size)
    field = true_field(size)
    assert np.linalg.norm(field.at(12, 16) - true) < 0.03 * np.linalg.norm(true)
    np.testing.assert_allclose(field.at(-50, 500), field.psfs[0, -1], atol=1e-12)


def test_uneven_places_invent_no_psf():
    psfs = [[gaussian_psf(sigma, 15) for sigma in (1.5, 1.55, 1.5, 1.5)]]
    between = PsfField(psfs, [0], [0, 10, 20, 700]).at(0, 400)
    np.testing.assert_allclose(between, psfs[0][-1], atol=1e-3)


@pytest.mark.parametrize(
    ("words", "arguments"),
    [
        (r"shape \(2, 3, h, w\)", (ONES, [0, 9], [0, 5, 9])),
        (r"not \(3, 3\)", (ONES[0, 0], [0], [0])),
        ("rows must be finite, and each larger", (ONES, [9, 0], [0, 9])),
        ("columns must be finite", (ONES, [0, 9], [0, np.nan])),
        ("list of positions", (ONES, 3, [0, 9])),
        ("real numbers", (ONES * 1j, [0, 9], [0, 9])),
        ("one array", ([[ONES[0, 0], np.ones((5, 5))]], [0], [0, 9])),
        (r"psfs\[1, 0\], the PSF is all zero", (ONES * [[[[1]]], [[[0]]]], [0, 9], [0, 9])),
        ("two whole numbers", (ONES, [0, 9], [0, 9], (10.5, 10))),
        ("rows run from 0 to 90", (ONES, [0, 90], [0, 9])),
        ("measured on a 30x20 frame", (ONES, [0, 9], [0, 9], (20, 30))),
    ],
)
def test_a_malformed_field_gets_one_line(words, arguments):
    with pytest.raises(ValueError, match=words) as caught:
        restore(np.eye(20), PsfField(*arguments))
    assert "\n" not in str(caught.value)


def test_stars_show_the_true_field(estimate):
    size, offsets = sky()[0].shape, np.indices(estimate.field.psfs.shape[2:])
    for place in (12, 12), (84, 96), (150, 100), (155, 180):
        true = spot(*offsets - offsets.shape[1] // 2, *place, size)
        assert np.linalg.norm(estimate.field.at(*place) - true) < 0.05 * np.linalg.norm(true)
    assert estimate.psf.max() == pytest.approx(1 / (2 * np.pi * 1.1**2), rel=0.05)
    centre, *corners = map(float, re.findall(r"(\d\.\d\d) ", estimate.message))
    assert centre == pytest.approx(2.355 * 1.1, rel=0.05)
    assert corners == pytest.approx([2.355 * (2.3 * 1.4) ** 0.5] * 2, rel=0.08)


def test_stars_keep_their_places_in_a_frame_of_several_windows():
    size = 600, 120
    field = estimate_psf(sky(1.0, size, 30)[0], workers=1).field
    offsets = np.indices(field.psfs.shape[2:]) - field.psfs.shape[2] // 2
    for place in (20, 20), (300, 60), (580, 100):
        true = spot(*offsets, *place, size)
        assert np.linalg.norm(field.at(*place) - true) < 0.07 * np.linalg.norm(true)


def test_stars_show_coma():
    """Each star has a tail that grows towards the right, which no ellipse has."""
    _, places, fluxes = sky()

    def comet(down, across, column):
        head, tail = (np.exp(-(down**2 + (across - at) ** 2) / 3) for at in (0, column / 64))
        return (0.7 * head + 0.3 * tail) / (3 * np.pi)

    rows, columns = np.indices((168, 192))
    light = sum(
        f * comet(rows - y, columns - x, x) for (y, x), f in zip(places, fluxes, strict=True)
    )
    psf = estimate_psf(np.random.default_rng(3).poisson(100 + light), workers=1).field.at(84, 170)
    down, across = np.indices(psf.shape) - len(psf) // 2
    true = comet(down, across + 0.3 * 170 / 64, 170)  # About its centroid.
    assert np.linalg.norm(psf - true) < 0.06 * np.linalg.norm(true)


@pytest.mark.parametrize("growth", [0.0, 0.05])
def test_a_psf_that_hardly_varies_is_no_field(growth):
    found = estimate_psf(sky(growth)[0], workers=1)
    assert (found.kind, found.field) == ("stars", None)


def test_stars_that_differ_at_random_show_no_field():
    """Real stars' shapes scatter, and a quadratic follows some of that."""
    _, places, _ = sky()
    rng, (rows, columns) = np.random.default_rng(6), np.indices((168, 192))
    light = sum(
        2000 * np.exp(-((rows - y) ** 2 / a**2 + (columns - x) ** 2 / b**2) / 2)
        for (y, x), (a, b) in zip(places, 1.5 * rng.lognormal(0, 0.15, places.shape), strict=True)
    )
    assert field_from_stars(rng.poisson(100 + light)[np.newaxis], 31) is None


def test_galaxies_are_left_out_of_a_field():
    counts, places, _ = sky()
    rows, columns = np.indices(counts.shape)
    for row, column in places[[17, 18, 25, 26, 27, 34, 35]]:
        counts = counts + 6000 * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 10)
    assert field_from_stars(counts[np.newaxis], 31).stars == len(places) - 7


@pytest.mark.filterwarnings("ignore:not converged")
def test_noise_is_measured_through_the_sharpest_psf():
    """Through the centre's, the detail that the sharp side keeps would pass for noise."""
    recorded, psfs = photograph()[0][:48, :48], [gaussian_psf(s, 21) for s in (0.5, 3, 3)]
    field, options = PsfField([psfs], [0], [0, 24, 47]), {"method": "richardson-lucy"}
    noises = [restore(recorded, psf, iterations=1, **options).noise for psf in (field, psfs[0])]
    assert noises[0] == pytest.approx(noises[1], rel=1e-3)


def test_an_estimated_field_gathers_each_star_and_keeps_its_flux(estimate):
    counts, places, fluxes = sky()
    result = restore(counts, estimate, workers=1)
    assert result.noise_model == "photon"
    for (row, column), flux in zip(np.rint(places).astype(int), fluxes, strict=True):
        star = result.image[row - 7 : row + 8, column - 7 : column + 8] - 100
        assert star.sum() == pytest.approx(flux, rel=0.04)
        assert star[6:9, 6:9].sum() > 0.8 * flux


def test_an_estimate_from_another_frame_gives_its_centre(estimate):
    part = sky(0.0)[0][:72, :72]
    with pytest.warns(UserWarning, match="only its centre"):
        image = restore(part, estimate).image
    np.testing.assert_allclose(image, restore(part, estimate.psf).image, rtol=1e-3)
