"""What counts as a stack's step or a false rim, and what does not. All cases are seeded."""

import numpy as np
import pytest
from scipy import ndimage

from deblur import moffat_psf, restore
from deblur.imaging.arrays.resampling import binned
from deblur.imaging.methods.problem import Solution
from deblur.imaging.methods.steps import find_steps

PSF = moffat_psf(2.5, 2.5)


def rows_with_a_step(
    *,
    height=192,
    depth=0.0,
    rows=(0, np.inf),
    slope=0.0,
    fwhm=3.5,
    stars=0,
    line=0.0,
    texture=0.0,
    seed=0,
):
    """Return their share. From column 40 runs a blurred `line`, or an unblurred step of `depth`."""
    rng, psf = np.random.default_rng(seed), moffat_psf(fwhm, 3)
    y, x = np.indices((height, 128))
    across = x - 40 - slope * y
    scene = 2000 + line * (np.floor(across) == 0) + texture * rng.standard_normal(y.shape)
    places = rng.integers(height, size=stars), rng.integers(128, size=stars)
    scene[places] += 10 ** rng.uniform(3, 6, stars)
    band = (across < 0) & (y >= rows[0]) & (y < rows[1])
    light = ndimage.convolve(scene.clip(0), psf) * (1 - depth * band)
    frame = light + np.sqrt(light) * rng.standard_normal(y.shape)
    data, variance = (each.astype(np.float32) for each in (frame, binned(light, 2)))
    found = find_steps(data, variance, np.zeros(variance.shape, bool), psf.sum(0), 2)
    return found.any(axis=1).mean()


STEPS = {
    "slanted, behind stars": {"depth": 0.3, "slope": 0.2, "stars": 150},
    "faint, beside bright stars": {"depth": 0.1, "slope": 0.12, "stars": 60, "seed": 1},
    "plain along less than half": {"depth": 0.1, "texture": 600},
    "on texture": {"depth": 0.1, "texture": 300, "fwhm": 2.5},
}
NO_STEPS = {
    "short": {"depth": 0.2, "rows": (48, 96)},
    "a crowd of stars": {"stars": 1500, "fwhm": 2.3},
    "sharp texture": {"texture": 1000, "fwhm": 1.8, "height": 48},
    "a thin bright line": {"line": 5000, "fwhm": 2.3, "slope": 0.1},
    "too sharp a PSF to ring": {"depth": 0.5, "fwhm": 1.0},
    "a strip": {"height": 8},
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_is_found_all_along(name):
    assert rows_with_a_step(**STEPS[name]) > 0.9


@pytest.mark.parametrize("name", NO_STEPS)
def test_no_step_is_found(name):
    assert rows_with_a_step(**NO_STEPS[name]) == 0


def restored(kind, peak, given=2.5):
    """Return the error in the light's root over the input's, the result, and the input."""
    radius = np.hypot(*np.indices((96, 96)) - 47.3)
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=radius.shape), 1)
    disk, field = np.clip(30 - radius, 0, 1), field / field.std()
    scenes = {
        "disk": disk,
        "mottled": disk * np.exp(0.25 * field),
        "mottled core": np.clip(44 - radius, 0, 1) * (1 + 0.2 * field * (radius < 26)),
        "tissue": np.exp(0.3 * field),
        "membrane": disk * np.where(radius > 28, 1, 0.15),
    }
    scene = 1 + peak * scenes[kind]
    frame = np.random.default_rng(0).poisson(ndimage.convolve(scene, PSF))
    result = restore(frame, moffat_psf(given, 2.5), camera=(1, 0, 0))
    before, after = (np.std(np.sqrt(a.clip(0)) - np.sqrt(scene)) for a in (frame, result.image))
    return after / before, result, frame


@pytest.mark.parametrize(
    ("kind", "peak", "most"),
    [
        ("disk", 1000, 0.3),
        ("membrane", 1000, 0.4),
        ("tissue", 1000, 0.6),
        ("mottled core", 20_000, 0.32),
        ("mottled", 15, 0.4),
    ],
)
def test_a_true_psf_leaves_real_detail_unsmoothed(kind, peak, most):
    error, result, _ = restored(kind, peak)
    assert error < most
    assert "rims" not in (result.check or "")


def test_the_speckle_beside_a_false_rim_goes_with_it():
    assert restored("mottled core", 20_000, 3.1)[0] < 0.525


def test_smoothing_stays_near_the_edges_and_shows_in_the_residuals():
    _, result, frame = restored("mottled", 1000)
    assert 0 < result.failed_share < 0.7
    blurred = ndimage.convolve(result.image, PSF)
    expected = (frame - blurred) / np.sqrt(blurred)
    assert np.nanstd((result.residual_map - expected)[blurred > 100]) < 0.1


def test_slight_smoothing_is_not_told_of():
    assert restored("disk", 20_000)[1].failed_share < 0.05


def test_the_moat_around_a_kept_hot_pixel_goes(monkeypatch):
    radius, psf = np.hypot(*np.indices((48, 48)) - 24).round(), moffat_psf(2.2, 4)
    frame = np.random.default_rng(0).poisson(400, radius.shape) + 500.0 * (radius == 0)
    moat = (radius > 1) & (radius < 4)

    def with_a_moat(problem):
        scene = np.float32(np.median(problem.data) - 25 * moat + 600 * (radius == 0))[np.newaxis]
        return Solution(scene, ndimage.convolve(scene, psf[np.newaxis]), 1, 0 * scene)

    monkeypatch.setattr("deblur.imaging.methods.photons.stages.solve", with_a_moat)
    image = restore(frame, psf, camera=(1, 0, 0), keep_bad_pixels=True).image
    assert image[24, 24] > 850
    assert image[radius == 3].mean() == pytest.approx(400, abs=5)
