"""Each special case in measuring the noise, on a picture that is worse off without it."""

import imageio.v3 as iio
import numpy as np
import pytest
from cases import centre, grey
from scipy import ndimage

from deblur import estimate_psf, gaussian_psf, moffat_psf, motion_psf, restore
from deblur.imaging.measure.noise import measure_noise

PSF = moffat_psf(3.5, 3)
ROWS, COLUMNS = np.indices((128, 128)) - 64


def counted(scene, psf=PSF):
    return np.random.default_rng(0).poisson(ndimage.convolve(scene, psf))


def dim_photograph(name, gamma):
    return 20 + 4000 * centre(grey(name), 160) ** gamma


def lead(image, other, scene):
    """Return by how many dB `image` is the nearer to the scene."""
    return 10 * np.log10(np.mean((other - scene) ** 2) / np.mean((image - scene) ** 2))


def blind_gain(frame, scene):
    return lead(restore(frame, estimate_psf(frame)).image, frame, scene)


def lead_over(model, frame, psf, scene):
    """Return by how many dB the model that is chosen beats this one."""
    chosen, other = (restore(frame, psf, noise_model=each).image for each in ("auto", model))
    return lead(chosen, other, scene)


@pytest.mark.parametrize("seed", range(4))
def test_the_last_digits_of_the_psf_do_not_move_the_noise(seed):
    rng = np.random.default_rng(seed)
    frame = rng.normal(0.5, 0.01, (1, 32, 32)).astype(np.float32)
    first, second = (
        measure_noise(frame, PSF * rng.normal(1, 1e-10, PSF.shape)).variance for _ in range(2)
    )
    assert first == pytest.approx(second, rel=1e-6)


def test_a_sky_that_rounding_has_flattened_has_the_noise_of_rounding():
    planet = 20 + 12_000 * np.maximum(1 - (ROWS**2 + COLUMNS**2) / 36**2, 0) ** 0.3
    result = restore(np.rint(counted(planet) / 60).astype(np.uint8), PSF)
    assert result.noise == pytest.approx(12**-0.5, rel=0.15)
    assert result.converged


@pytest.mark.filterwarnings("ignore:not converged")
def test_a_shadow_under_the_level_of_no_variance_keeps_its_depth():
    scene = 1000 + 75.0 * np.clip(COLUMNS - 6, 0, 40)
    shadow = np.hypot(ROWS + 24, COLUMNS + 34)
    scene[shadow < 7] = 50
    light = ndimage.convolve(scene, PSF)
    frame = np.random.default_rng(0).normal(light, np.sqrt(np.maximum(light - 900, 100)))
    result = restore(frame, PSF)
    assert result.image[shadow < 6].mean() < 0.6 * frame[shadow < 6].mean()
    assert result.misfit < 3


def test_rounding_alone_is_not_counted_as_photons():
    scene, psf = 255 * centre(grey("astronaut"), 160), gaussian_psf(3)
    assert lead_over("photon", np.rint(ndimage.convolve(scene, psf)), psf, scene) > 0.6


def bent_streak(bend):
    kernel, along = np.zeros((15, 15)), np.linspace(-1, 1, 200)
    rows, columns = np.rint([7 + bend * (along**2 - 0.33), 7 + 5 * along]).astype(int)
    np.add.at(kernel, (rows, columns), 1 / len(along))
    return ndimage.gaussian_filter(kernel, 0.8)


def test_a_photograph_under_a_bent_and_inexact_psf_is_not_counted():
    scene = dim_photograph("astronaut", 1.7)
    assert lead_over("photon", counted(scene, bent_streak(2.5)), bent_streak(1.5), scene) > 0.3


@pytest.mark.parametrize(("name", "gamma"), [("astronaut", 2.5), ("coins", 1)])
def test_a_dark_photograph_is_no_frame(name, gamma):
    """The first has a gain that cannot be measured, and the second a background that is uneven."""
    scene = dim_photograph(name, gamma)
    assert blind_gain(counted(scene, motion_psf(13, 40)), scene) > 3


def test_a_dark_jpeg_is_no_frame():
    scene = 8 + 230 * centre(grey("coins"), 160) ** 2.5
    frame = np.rint(counted(20 * scene, motion_psf(13, 40)) / 20).astype(np.uint8)
    frame = iio.imread(iio.imwrite("<bytes>", frame, extension=".jpg", quality=70))
    assert blind_gain(frame, scene) > 3


def disks(sky, tilt, height):
    """Return a frame of round things on a sloping sky, and its scene."""
    rng = np.random.default_rng(0)
    each = [np.hypot(ROWS - y, COLUMNS - x) < 6 for y, x in rng.uniform(-50, 50, (6, 2))]
    scene = float(sky) + tilt * COLUMNS + height * np.any(each, axis=0)
    return rng.poisson(ndimage.convolve(scene, PSF)), scene


@pytest.mark.parametrize("tilt", [0, 2], ids=["an empty sky", "a sloping one"])
def test_round_things_in_a_frame_are_not_taken_for_its_psf(tilt):
    assert blind_gain(*disks(400, tilt, 1500)) > 1


def test_faint_things_on_a_blank_background_are_a_frame():
    frame, scene = disks(20, 0.08, 15)
    assert estimate_psf(frame).kind == "gaussian"
    assert blind_gain(frame, scene) > 6
