import re

import imageio.v3 as iio
import numpy as np
import pytest
from cases import centre, grey, photograph, psnr

from deblur import motion_psf, restore_file
from deblur.files.psf.storage import read_psf
from deblur.limits import Limits

CASE = photograph(centre(grey("camera"), 170), motion_psf(11, 60), 0.01)


@pytest.fixture(autouse=True)
def photo(tmp_path):
    iio.imwrite(tmp_path / "photo.png", np.rint(CASE.blurred * 255).astype(np.uint8))


def test_restore_estimates_by_default_and_prints_a_spec_that_repeats_it(cli):
    spec = re.search(r"--psf (motion:\S+)", cli("restore", "photo.png").out)[1]
    assert cli("restore", "photo.png", "--psf", spec, "-o", "again.png").code == 0
    np.testing.assert_array_equal(iio.imread("again.png"), iio.imread("photo-deblurred.png"))
    assert psnr(iio.imread("again.png") / 255, CASE.sharp) > psnr(CASE.blurred, CASE.sharp) + 4


def test_the_blur_is_estimated_in_the_box_alone(cli, refuses):
    scene = centre(grey("camera"), 140)
    halves = [photograph(scene, motion_psf(11, angle), 0.005).blurred for angle in (30, 120)]
    wide = np.hstack([half[:120, :110] for half in halves])
    iio.imwrite("two.png", np.rint(wide * 255).astype(np.uint8))
    left = cli("restore", "two.png", "--estimate-from", "0,0,110,120").out
    assert float(re.search(r"motion:[\d.]+,([\d.]+)", left)[1]) == pytest.approx(30, abs=8)
    right = restore_file("two.png", "right.png", estimate_from=(110, 0, 110, 120))
    assert right.estimate.parameters["angle"] % 180 == pytest.approx(120, abs=8)
    assert iio.imread(right.path).shape == wide.shape
    box = "restore", "two.png", "--overwrite", "--estimate-from"
    refuses("outside the 220x120", *box, "111,0,110,120")
    refuses("--psf gives it", *box, "0,0,99,99", "--psf", "disk:2")


def test_psf_saves_an_array_and_a_picture_that_both_read_back(cli, refuses):
    assert cli("psf", "photo.png", "-o", "psf.npy", "--kind", "free").code == 0
    array, picture = (read_psf(name, Limits()) for name in ("psf.npy", "psf.png"))
    np.testing.assert_allclose(picture.samples / picture.samples.sum(), array.samples, atol=1e-5)
    assert max(array.samples.shape) >= 9
    assert array.notes == ()
    refuses("--overwrite", "psf", "photo.png", "-o", "psf.tif")
    refuses("never replaced", "psf", "photo.png", "-o", "photo.png", "--overwrite")
    refuses("8 bits", "psf", "photo.png", "-o", "psf.jpg")
    refuses("absent.png", "psf", "absent.png")


def test_the_picture_of_the_psf_avoids_the_input(cli, tmp_path):
    before = (tmp_path / "photo.png").read_bytes()
    assert cli("psf", "photo.png", "-o", "photo.npy", "--kind", "motion", "--overwrite").code == 0
    assert (tmp_path / "photo.png").read_bytes() == before
    assert (tmp_path / "photo-psf.png").exists()


def test_with_no_evidence_the_picture_is_unchanged_and_the_command_says_so(cli):
    noise = np.random.default_rng(0).integers(100, 140, (90, 90), np.uint8)
    iio.imwrite("noise.png", noise)
    result = cli("restore", "noise.png", "--psf", "auto")
    assert result.code == 0
    assert "too little evidence" in result.err
    np.testing.assert_array_equal(iio.imread("noise-deblurred.png"), noise)
