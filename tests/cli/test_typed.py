"""Values as people type them, and lists of PSFs."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from skimage import data

from deblur import restore_file
from deblur.cli import arguments
from deblur.options.files import Options

QUICK = "--method", "richardson-lucy", "--iterations", 2, "--workers", 1
PHOTO = data.astronaut()[100:124, 200:224]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("wavelength", "520nm, 0.6 µm", (0.52, 0.6)),
        ("pixel", "0.1um", 0.1),
        ("z_step", "300 NM", 0.3),
        ("pinhole", "1.2AU,1", (1.2, 1)),
        ("immersion_index", "Oil", 1.515),
        ("sample_index", "water", 1.333),
        ("quality", "BEST", "best"),
        ("method", "Richardson_Lucy", "richardson-lucy"),
    ],
)
def test_the_command_and_the_function_read_alike(name, text, value):
    parser = arguments.Parser()
    arguments.add_options(parser)
    parsed = arguments.options_of(parser.parse_args([f"--{name.replace('_', '-')}", text]))
    assert getattr(parsed, name) == getattr(Options(**{name: text}), name) == value


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        (("'0,52'", "decimal point"), "--wavelength 0,52"),
        (("'1,4'", "decimal point"), "--na 1,4"),
        (("'3px'", "520nm"), "--pixel 3px"),
        (("'honey'", "glycerol"), "--immersion-index honey"),
        ("not 'widefeild'", "--psf widefeild --na 1.4"),
        ("did you mean confocal", "--psf confocol"),
        ("did you mean disk:RADIUS", "--psf disc:3"),
        ("repeat --psf", "--psf disk:1,none"),
        ("archive", "--psf psf.npz"),
        ("with a point", "--psf gaussian:0,8"),
        ("2 PSFs, for 3 channels", "--psf disk:1 --psf none"),
    ],
)
def test_refusals_name_the_cause(refuses, words, flags):
    np.save("in.npy", PHOTO)
    np.savez("psf.npz", PHOTO)
    refuses(words, "restore", "in.npy", *flags.split())


def test_a_spec_that_may_have_a_decimal_comma_says_how_it_is_read(cli):
    np.save("in.npy", PHOTO)
    for spec, doubted in ("gaussian:1,5", True), ("gaussian:1.0,5", False), ("disk:1px", False):
        result = cli("restore", "in.npy", "--psf", spec, "--overwrite", *QUICK)
        assert (result.code, "SIGMA 1 and SIZE 5" in result.err) == (0, doubted)


def test_an_hdu_is_picked_from_a_psf_with_no_extension(cli):
    np.save("in.npy", PHOTO)
    fits.writeto("kernel", np.ones((3, 3)))
    assert cli("restore", "in.npy", "--psf", "kernel[0]", *QUICK).code == 0


def test_a_second_psf_replaces_the_first_on_a_colour_picture(cli):
    np.save("in.npy", PHOTO)
    cli("restore", "in.npy", "--psf", "disk:1", "-o", "one.npy", *QUICK)
    result = cli("restore", "in.npy", "--psf", "disk:3", "--psf", "disk:1", "-o", "two.npy", *QUICK)
    assert "only the last" in result.err
    assert Path("one.npy").read_bytes() == Path("two.npy").read_bytes()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_none_leaves_a_channel_and_needs_no_wavelength(tmp_path):
    stack = np.moveaxis(PHOTO, 2, 0)
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "CYX"})
    optics = {"na": 1.2, "immersion_index": "water", "pixel": "400nm", "wavelength": (450, 600)}
    quick = {"method": "richardson-lucy", "iterations": 2, "workers": 1}
    result = restore_file(
        tmp_path / "in.tif", psf=["wide-field", None, "widefield"], **optics, **quick
    )
    assert (tifffile.imread(result) == stack).all(axis=(1, 2)).tolist() == [False, True, False]
    assert any("channel 3" in note and "0.6 µm" in note for note in result.notes)
