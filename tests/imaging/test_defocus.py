"""Defocus that varies with depth."""

import dask.array
import imageio.v3 as iio
import numpy as np
import pytest
from helpers import SHARED, needs_shared, psnr
from scipy import ndimage
from varying_scenes import two_depths

from deblur import disk_psf, restore
from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.estimate.defocus import estimate_defocus
from deblur.imaging.operators.layered import LayeredBlur

SHARP, SOFT = np.s_[:, :92], np.s_[:, 108:]


@pytest.fixture(scope="module")
def restored():
    return restore(two_depths()[0], "defocus", workers=1).image


@pytest.mark.parametrize("radius", [3, 5])
def test_the_map_has_each_depths_radius(radius):
    radii = estimate_defocus(two_depths(radius)[0][np.newaxis], SERIAL).radii
    assert not radii[:, :23].any()
    assert np.median(radii[:, 27:]) == pytest.approx(radius, rel=0.2)


def test_the_soft_part_gains_and_the_sharp_part_stays(restored):
    recorded, scene = two_depths()
    np.testing.assert_array_equal(restored[SHARP], recorded[SHARP])
    assert psnr(restored[SOFT], scene[SOFT]) > psnr(recorded[SOFT], scene[SOFT]) + 2.5
    edge = np.s_[:, 92:116]  # A halo would lie here.
    assert psnr(restored[edge], scene[edge]) > psnr(recorded[edge], scene[edge])


def test_tiles_of_a_dask_array_agree_with_the_whole(restored, small_tiles):
    tiled = restore(dask.array.from_array(two_depths()[0], 70), "defocus").image
    assert 40 < psnr(tiled.compute(scheduler="synchronous"), restored) < 100


def test_the_layered_blur_and_its_adjoint():
    rng = np.random.default_rng(0)
    scene, light, mask = rng.random((3, 20, 24), np.float32)
    psfs = disk_psf(2), rng.random((3, 5))
    blur = LayeredBlur(psfs, [mask, 1 - mask], SERIAL)
    first, second = (ndimage.convolve(scene, psf, mode="wrap") for psf in psfs)
    np.testing.assert_allclose(blur.forward(scene), mask * first + (1 - mask) * second, rtol=1e-4)
    back = blur.invert(blur.adjoint_spectrum(light))
    assert np.vdot(blur.forward(scene), light) == pytest.approx(np.vdot(scene, back), rel=1e-4)


@needs_shared
def test_sharp_parallel_edges_are_not_taken_for_a_wide_blur():
    """The right third of this capture is a stack of cups, nearly in focus."""
    capture = iio.imread(SHARED / "shake/defocus/07.png")
    assert np.mean(estimate_defocus(capture[np.newaxis], SERIAL).radii[:, 100:] > 4) < 0.08
