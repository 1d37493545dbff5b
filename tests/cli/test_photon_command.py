"""Telescope pictures through the command."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from photon_cases import star_field
from PIL import Image

import deblur
from deblur.files.reading import read_picture
from deblur.limits import Limits

FIELD = star_field(side=120)


@pytest.fixture(autouse=True)
def sky(tmp_path):
    recorded = FIELD.recorded.copy()
    recorded[40, [40, 80]] += 5000
    tifffile.imwrite(tmp_path / "sky.tif", recorded)


def test_the_line_says_what_ran_and_the_figure_shows_the_sky(cli):
    result = cli("restore", "sky.tif", "--figure", "figure.png")
    assert (result.code, result.err) == (0, "")
    for words in "FWHM of 3.5", "photon model: gain ", "read noise", "2 bad pixels left out":
        assert words in result.out
    figure = np.asarray(Image.open("figure.png").convert("L"))
    before = figure[100:400, 100:450]
    assert np.mean(before > 30) > 0.05  # On a linear scale, only one star's core would show.


@pytest.mark.filterwarnings("ignore:.*misses the data")  # The hot pixels are kept.
def test_the_flags_are_the_arguments(cli):
    flags = "--psf", "moffat:3.5,3", "--camera", "1,-0.5,2", "--keep-bad-pixels"
    said = cli("restore", "sky.tif", "-o", "a.tif", *flags).out
    result = deblur.restore_file(
        "sky.tif", "b.tif", psf="moffat:3.5,3", camera=(1, -0.5, 2), keep_bad_pixels=True
    )
    assert "photon model: gain 1, offset -0.5, read noise 2\n" in said
    assert (result.noise_model, result.camera, result.bad_pixels) == ("photon", (1, -0.5, 2), 0)
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))
    assert (
        "gaussian model"
        in cli("restore", "sky.tif", "--psf", "airy:4", "--noise-model", "gaussian").out
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--camera 1,2", "GAIN,OFFSET,READ_NOISE"),
        ("--camera 0,0,1", "--camera"),
        ("--camera 1,nan,1", "--camera"),
        ("--camera 1,0,1 --noise 3", "one level"),
        ("--camera 1,0,1 --linear", "linear"),
        ("--camera 1e20,0,1", "does not fit"),
        ("--noise-model shot", "--noise-model"),
    ],
)
def test_bad_flags_are_refused(refuses, flags, words):
    refuses(words, "restore", "sky.tif", "--psf", "moffat:3.5", *flags.split())


@pytest.mark.parametrize("name", ["map.tif", "map.npy", "map.fits"])
def test_the_residual_map_and_the_resolution_are_the_librarys(cli, name):
    flags = (
        "--psf",
        "moffat:3.5,3",
        "--resolution",
        2,
        "--crop",
        "10,20,90,70",
        "--dtype",
        "float32",
    )
    assert cli("restore", "sky.tif", "-o", "out.tif", "--residual-map", name, *flags).code == 0
    expected = deblur.restore(tifffile.imread("sky.tif"), "moffat:3.5,3", resolution=2)
    saved = read_picture(Path(name), Limits()).pages[0].colour[..., 0]
    np.testing.assert_allclose(saved, expected.residual_map[20:90, 10:100], atol=1e-4)
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected.image[20:90, 10:100], 1e-5)
    assert np.argwhere(np.isnan(saved)).tolist() == [[20, 30], [20, 70]]


def test_a_residual_map_needs_floats_one_input_and_a_free_name(refuses, tmp_path):
    (tmp_path / "old.tif").write_bytes(b"")
    refuses("holds floats", "restore", "sky.tif", "--residual-map", "map.png")
    refuses("one input", "restore", "sky.tif", "old.tif", "--residual-map", "map.tif")
    refuses("old.tif", "restore", "sky.tif", "--residual-map", "old.tif")
    refuses("sky.tif", "restore", "sky.tif", "--residual-map", "sky.tif", "--overwrite")
    refuses("a.tif", "restore", "sky.tif", "--residual-map", "a.tif", "-o", "a.tif")
    refuses("--resolution", "restore", "sky.tif", "--resolution", "0")
    refuses("resolution", "restore", "sky.tif", "--psf", "disk:2", "--resolution", "1e9")


def test_the_command_says_what_it_kept_and_what_the_check_did(cli):
    assert "hot pixels are kept" in cli("restore", "sky.tif", "--psf", "moffat:1.5").out
    flags = "--psf", "moffat:3.5,3", "--method", "richardson-lucy", "--overwrite"
    assert "grew grain" in cli("restore", "sky.tif", *flags).err
