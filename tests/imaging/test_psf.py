import numpy as np
import pytest
from cases import shake
from helpers import SHARED, needs_shared
from scipy import ndimage, special

from deblur import disk_psf, gaussian_psf, motion_psf
from deblur.imaging.measure.beads import clean_beads


def moments(psf):
    """The centroid's offset and the covariance, with x to the right and y upwards."""
    y, x = np.indices(psf.shape) - np.array(psf.shape)[:, None, None] // 2
    points = np.array([x.ravel(), -y.ravel()])
    return points @ psf.ravel(), np.cov(points, aweights=psf.ravel(), bias=True)


def test_gaussian_matches_scipy():
    impulse = np.pad([[1.0]], 6)
    np.testing.assert_allclose(
        gaussian_psf(1.5), ndimage.gaussian_filter(impulse, 1.5, mode="constant")
    )
    assert np.unravel_index(gaussian_psf(2, 8).argmax(), (8, 8)) == (4, 4)


@pytest.mark.parametrize("radius", [1.3, 4, 7.5])
def test_disk_has_the_area_of_a_circle(radius):
    assert 1 / disk_psf(radius).max() == pytest.approx(np.pi * radius**2, rel=0.01)


@pytest.mark.parametrize("angle", [0, 20, 45, 80, 90, 135, -30, 200])
def test_motion_has_its_length_and_turns_anticlockwise(angle):
    centre, covariance = moments(motion_psf(20.5, angle))
    variances, axes = np.linalg.eigh(covariance)
    np.testing.assert_allclose(centre, 0, atol=1e-9)
    assert np.sqrt(12 * variances[1]) == pytest.approx(20.5, rel=0.01)
    assert abs(axes[:, 1] @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]) > 0.9999


def test_the_smallest_blurs():
    np.testing.assert_allclose(motion_psf(5, 0), np.full((1, 5), 0.2))
    for psf in disk_psf(0.2), motion_psf(0.5, 0), gaussian_psf(1e-9):
        assert psf.max() == pytest.approx(1)


@pytest.mark.parametrize("noise", [0, 1, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_bead_loses_its_background_and_is_centred(noise, seed):
    y, x = np.indices((41, 48))
    bead = 200 * np.exp(-((y - 14.4) ** 2 + (x - 30.7) ** 2) / 8)
    psf, note = clean_beads(np.rint(bead + np.random.default_rng(seed).normal(40, noise, y.shape)))
    centre, covariance = moments(psf / psf.sum())
    assert "background" in note
    np.testing.assert_allclose(centre, 0, atol=0.05)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), 2, rtol=0.03 + 0.015 * noise)


def computed_kernels():
    radius = np.hypot(*(np.indices((21, 21)) - 10)) + 1e-9
    yield from (gaussian_psf(s, n) for s in (0.7, 1.6, 2, 4) for n in (9, 10, 13, 31))
    yield from (
        np.rint(gaussian_psf(2, 11) * 6000),
        np.ones((9, 9)),
        disk_psf(5),
        motion_psf(21, 30),
    )
    yield from (shake(1, 25), np.pad(disk_psf(2), (0, 9)), (special.j1(radius) / radius) ** 2)
    yield np.random.default_rng(0).random((11, 11))


@pytest.mark.parametrize("psf", list(computed_kernels()))
def test_a_computed_kernel_is_left_alone(psf):
    cleaned, note = clean_beads(psf)
    assert note is None
    np.testing.assert_array_equal(cleaned, psf)


@needs_shared
@pytest.mark.parametrize("number", range(1, 5))
def test_recorded_shake_is_left_alone(number):
    assert clean_beads(np.load(SHARED / f"levin{number}.npy"))[1] is None


def test_a_dark_spot_on_white_is_refused():
    with pytest.raises(ValueError, match="invert"):
        clean_beads(1 - np.pad(disk_psf(3) * 25, 8))
