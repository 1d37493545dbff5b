"""Stacks through the command: their axes, their optics, and a PSF for each channel."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import deblur
from deblur.files.optics import Optics, stated_optics
from deblur.files.reading import read_picture
from deblur.imaging.estimate.result import PsfEstimate
from deblur.imaging.methods.volume.tuning import FITTED
from deblur.imaging.psf.kernels import half_widths
from deblur.limits import Limits
from deblur.pipeline import choosing

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")

OPTICS = "--na", 1.2, "--immersion-index", 1.333, "--wavelength", 0.5
OME = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.4" Immersion="Oil" NominalMagnification="100"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="24" SizeY="24" SizeZ="4" SizeC="2"
 SizeT="1" PhysicalSizeX="100" PhysicalSizeXUnit="nm" PhysicalSizeY="0.1" PhysicalSizeZ="0.4">
<Channel ID="Channel:0:0" EmissionWavelength="450" AcquisitionMode="WideField"/>
<Channel ID="Channel:0:1" EmissionWavelength="0.7" EmissionWavelengthUnit="um" PinholeSize="30.5"
 ExcitationWavelength="640" AcquisitionMode="LaserScanningConfocalMicroscopy"/>
<TiffData/></Pixels></Image></OME>"""


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    """These tests are about what goes where."""
    for name in "fast_steps", "floor_steps":
        monkeypatch.setitem(vars(FITTED), name, 4)


def counts(*shape):
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter((rng.random(shape) < 0.02) * 3000.0, 1.2, axes=(-2, -1))
    return rng.poisson(light + 20).astype(np.uint16)


def bell(*sigmas):
    return ndimage.gaussian_filter(np.pad(np.ones((1,) * len(sigmas)), 5), sigmas, mode="constant")


def imagej(name, array, axes, pixel=0.1, **metadata):
    metadata = {"axes": axes, "unit": "um", "spacing": 0.3} | metadata
    tifffile.imwrite(name, array, imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)


def test_a_hyperstack_is_a_volume_for_each_channel_and_time(cli):
    stack, psfs = counts(2, 5, 2, 24, 28), [bell(1, 1, 1), bell(1.2, 1.3, 1.3)]
    luts = [np.outer(colour, range(256)).astype(np.uint8) for colour in ((0, 1, 0), (1, 0, 1))]
    imagej("in.tif", stack, "TZCYX", LUTs=luts, mode="composite")
    imagej("psf.tif", np.stack(psfs, 1).astype(np.float32), "ZCYX")
    result = cli("restore", "in.tif", "--psf", "psf.tif", "-o", "out.tif", "--dtype", "float32")
    assert "4 volumes of 5 planes" in result.out
    with tifffile.TiffFile("out.tif") as out:
        assert (out.series[0].axes, out.imagej_metadata["spacing"]) == ("TZCYX", 0.3)
        np.testing.assert_array_equal(out.imagej_metadata["LUTs"], luts)
        for time, c in (0, 1), (1, 0):
            expected = deblur.restore(stack[time, :, c], psfs[c], spacing=(3, 1, 1)).image
            np.testing.assert_allclose(out.asarray()[time, :, c], expected, rtol=1e-3)


def test_a_crop_keeps_all_planes_and_has_a_figure(cli):
    imagej("in.tif", counts(5, 24, 28), "ZYX")
    np.save("psf.npy", bell(1, 1, 1))
    whole = tifffile.imread(deblur.restore_file("in.tif", psf="psf.npy").path)
    flags = "--crop", "3,4,10,12", "--figure", "figure.png", "-o", "crop.tif"
    assert cli("restore", "in.tif", "--psf", "psf.npy", *flags).code == 0
    np.testing.assert_array_equal(tifffile.imread("crop.tif"), whole[:, 4:16, 3:13])
    rows, columns = iio.imread("figure.png").shape[:2]
    assert rows > columns  # XZ under XY


def test_beads_are_brought_to_the_stacks_voxel(cli):
    imagej("in.tif", counts(5, 24, 28), "ZYX")
    bead = ndimage.gaussian_filter(np.pad([[[2e6]]], [(14, 12), (13, 22), (20, 15)]), 3)
    bead = np.random.default_rng(0).poisson(bead + 100).astype(np.uint16)
    imagej("bead.tif", bead, "ZYX", 0.05, spacing=0.1)
    result = deblur.restore_file("in.tif", psf="bead.tif")
    np.testing.assert_allclose(half_widths(result.psf) / 1.177, (1, 1.53, 1.53), rtol=0.06)
    imagej("plane.tif", counts(40, 40), "YX")
    assert "sharpest plane" in cli("restore", "plane.tif", "--psf", "bead.tif").out


def test_a_stack_that_states_its_optics_uses_them(cli):
    tifffile.imwrite("in.ome.tif", counts(4, 2, 24, 24), description=OME, metadata=None)
    picture = read_picture(Path("in.ome.tif"), Limits())
    assert stated_optics(picture, 0, 0, 2) == Optics("widefield", 1.4, 1.515, 0.45)
    assert stated_optics(picture, 0, 1, 2)[3:] == pytest.approx((0.7, 0.64, 0.5))
    said = cli("restore", "in.ome.tif", "--na", 1.3).out
    assert "channel 1: widefield PSF: NA 1.3, wavelength 0.45 µm" in said
    assert "channel 2: confocal PSF: NA 1.3, wavelength 0.7 µm" in said
    psf = deblur.restore_file("in.ome.tif", "auto.ome.tif").psf
    expected = deblur.widefield_psf(
        na=1.4, wavelength=0.45, pixel=0.1, z_step=0.4, immersion_index=1.515
    )
    np.testing.assert_allclose(half_widths(psf), half_widths(expected), rtol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('Immersion="Oil"', 'Immersion="Air"', "immersion index above"),
        ('LensNA="1.4"', "", "--na"),
        ('"WideField"', '"SPIM"', "beads"),
    ],
)
def test_unusable_metadata_leaves_the_planes_to_an_estimate(cli, monkeypatch, old, new, words):
    nothing = PsfEstimate(np.ones((1, 1)), "none", {}, 0.0, "no blur")
    monkeypatch.setattr(choosing, "estimate_picture", lambda *_: nothing)
    xml = OME.replace(old, new)
    tifffile.imwrite("in.ome.tif", counts(4, 2, 24, 24), description=xml, metadata=None)
    result = cli("restore", "in.ome.tif")
    assert result.code == 0
    assert "plane by plane" in result.out
    assert words in result.out


def test_optics_in_imagej_info(tmp_path):
    info = """Information|Instrument|Objective|LensNA #1 = 1.4000000000000001
Information|Image|ObjectiveSettings|RefractiveIndex = 1,518
Information|Image|Channel|EmissionWavelength #1 = 465
Information|Image|Channel|EmissionWavelength #2 = 603
Information|Image|Channel|PinholeSizeAiry #1 = 1
Information|Image|Channel|PinholeSizeAiry #2 = 0.8
Experiment|Laser|Wavelength = 405"""
    imagej(tmp_path / "in.tif", counts(2, 8, 8), "CYX", Info=info)
    picture = read_picture(tmp_path / "in.tif", Limits())
    stated = stated_optics(picture, 0, 1, 2)
    assert stated == pytest.approx(Optics("confocal", 1.4, 1.518, 0.603, None, 0.8))
    assert stated_optics(picture, 0, 0, 1).wavelength is None  # It could be either.


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("--wavelength", ("--psf", "widefield", *OPTICS[:4], "--pixel", 0.1, "--z-step", 0.3)),
        (("--pixel", "--z-step"), ("--psf", "confocal", *OPTICS)),
        ("--wavelength has 3 values", (*OPTICS, "--wavelength", "450,520")),
        ("--psf gives 3 PSFs, for 2 channels", ("--psf", "disk:1") * 3),
        ("--na describes the optics", ("--psf", "disk:1", "--na", 1.2)),
        ("--psf confocal", ("--psf", "widefield", "--pinhole", 1)),
        ("--sample-index", ("--psf", "widefield", "--depth", 5)),
        ("immersion index above", (*OPTICS, "--na", 1.4, "--pixel", 0.1, "--z-step", 0.3)),
    ],
)
def test_unusable_optics_get_one_line(refuses, words, flags):
    tifffile.imwrite("in.tif", counts(3, 2, 16, 16), imagej=True, metadata={"axes": "ZCYX"})
    refuses(words, "restore", "in.tif", *flags)


def test_a_repeated_psf_goes_to_each_colour(cli):
    colours = np.moveaxis(counts(3, 32, 32), 0, 2).astype(np.float32)
    tifffile.imwrite("in.tif", colours, photometric="rgb")
    flags = [word for sigma in (1, 1.5, 2) for word in ("--psf", f"gaussian:{sigma}")]
    assert cli("restore", "in.tif", *flags, "--noise", 5, "-o", "out.tif").code == 0
    expected = deblur.restore(colours[..., 2], deblur.gaussian_psf(2), noise=5).image
    np.testing.assert_allclose(tifffile.imread("out.tif")[..., 2], expected, rtol=1e-4)


def test_each_channel_has_its_own_estimate_and_a_photograph_has_one(cli, monkeypatch):
    asked = []

    def estimate(picture, *_):
        asked.append([page.colour.squeeze() for page in picture.pages])
        return PsfEstimate(np.ones((1, 1)), "none", {}, 0.0, "no blur")

    monkeypatch.setattr(choosing, "estimate_picture", estimate)
    stack = counts(3, 2, 16, 16)
    imagej("in.tif", stack, "TCYX")
    assert "channel 2: no blur" in cli("restore", "in.tif").err
    np.testing.assert_array_equal(asked, stack.swapaxes(0, 1))
    iio.imwrite("in.png", counts(16, 16, 3).astype(np.uint8))
    cli("restore", "in.png")
    assert np.shape(asked[2:]) == (1, 1, 16, 16, 3)
