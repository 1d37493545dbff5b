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
from deblur.imaging.psf.defocus import DefocusMap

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


def test_a_lens_with_a_lopsided_disk_is_not_trusted_to_the_noise():
    scene, lens = two_depths()[1][:80, 112:], np.pad(disk_psf(4), 1)
    lens *= np.linspace(0.4, 1.6, len(lens))
    recorded = ndimage.convolve(scene, lens / lens.sum())
    recorded += np.random.default_rng(0).normal(0, 0.002, scene.shape)
    assert psnr(restore(recorded, "defocus", workers=1).image, scene) > psnr(recorded, scene) + 2.1


def test_a_map_in_blocks_is_the_map_of_the_whole(monkeypatch):
    planes = two_depths()[0][np.newaxis, :64]
    whole = estimate_defocus(planes, SERIAL).radii
    monkeypatch.setattr("deblur.imaging.estimate.defocus._BLOCK", 100)
    assert np.mean((estimate_defocus(planes, SERIAL).radii > 0) != (whole > 0)) < 0.03


def test_a_part_of_a_map_keeps_each_pixels_radius():
    whole = DefocusMap.of(np.arange(30, dtype=np.float32).reshape(5, 6))
    part = whole.within(region := np.s_[3:18, 6:23])
    expected = whole.on_pixels(whole.radii, (20, 24))[region]
    np.testing.assert_array_equal(part.on_pixels(part.radii, (15, 17)), expected)


def test_a_glint_in_focus_is_no_bad_pixel():
    recorded = two_depths()[0][:64, 48:160].copy()
    recorded[:, :48] = 0.5 + (recorded[:, :48] - 0.5) / 4
    recorded[30, 20] = 3
    assert restore(recorded, "defocus", workers=1).bad_pixels == 0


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


@needs_shared
def test_a_real_lens_leaves_no_echoes_of_its_edges():
    """It loses if the radii are trusted at steep edges, or where they jump."""
    capture, sharp = (
        iio.imread(SHARED / f"shake/defocus/05{end}.png")[:160, :160] / 255
        for end in ("", "-sharp")
    )
    assert psnr(restore(capture, "defocus", workers=1).image, sharp) > psnr(capture, sharp)
