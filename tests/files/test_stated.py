"""What OME and ImageJ state of optics and axes is heeded, and kept."""

import numpy as np
import pytest
import tifffile

from deblur.files.optics import stated_optics
from deblur.files.reading import read_picture
from deblur.files.writing import write_picture
from deblur.options.files import Options
from deblur.pipeline.microscope import Microscope
from deblur.pipeline.parts import channels_of

OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.8" Immersion="Oil"/>
</Instrument><Image ID="Image:0"><ObjectiveSettings ID="Objective:0" {}/><Pixels ID="Pixels:0"
Type="uint16" DimensionOrder="XYZCT" SizeX="8" SizeY="8" SizeZ="2" SizeC="1" SizeT="1">
<Channel ID="Channel:0" EmissionWavelength="520" {}/><TiffData/></Pixels></Image></OME>"""
PLANES = np.zeros((2, 8, 8), np.uint16)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


@pytest.mark.parametrize(
    ("settings", "channel", "kind", "index"),
    [
        ("", "", None, 1.515),
        ('Medium="Water"', "", None, 1.333),
        ('Medium="Water" RefractiveIndex="1.4"', "", None, 1.4),
        ('Medium="Other"', 'IlluminationType="NonLinear" PinholeSize="600"', "multiphoton", 1.515),
        ("", 'ExcitationWavelength="920"', "multiphoton", 1.515),
    ],
)
def test_omes_medium_and_two_photons(path, settings, channel, kind, index):
    tifffile.imwrite(path, PLANES, description=OME.format(settings, channel), metadata=None)
    assert stated_optics(read_picture(path), 0, 0, 1)[:3] == (kind, 0.8, index)


def test_phases_along_z_are_volumes_of_their_own(path):
    numbers = np.arange(15, dtype=np.uint8).reshape(5, 3, 1, 1)
    axes = {"axes": "ZPYX"}
    tifffile.imwrite(path, np.tile(numbers, (8, 8)), ome=True, photometric=1, metadata=axes)
    picture = read_picture(path)
    found = [[picture.pages[p].colour[0, 0, 0] for p in each.pages] for each in picture.volumes()]
    assert found == numbers.squeeze().T.tolist()


@pytest.mark.parametrize("scan", ["Experiment|AcquisitionModeSetup|", "Experiment|Block|"])
def test_each_channel_has_its_own_mode(path, scan):
    info = f"""{scan}AcquisitionMode = StackFocus
Information|Image|Channel|AcquisitionMode #2 = WideField
Information|Image|Channel|AcquisitionMode #1 = LaserScanningConfocalMicroscopy
Information|Image|Channel|PinholeSizeAiry #1 = 1.2
Information|Image|Channel|PinholeSizeAiry #2 = 1"""
    tifffile.imwrite(path, PLANES, imagej=True, metadata={"axes": "CYX", "Info": info})
    picture = read_picture(path)
    for options in Options(), Options(pinhole=0.5):
        kinds = [Microscope(picture, c, options).kind for c in channels_of(picture, False, True)]
        assert kinds == ["confocal", "widefield"]


@pytest.mark.parametrize(
    ("stated", "z_step"),
    [
        ({"unit": "micron"}, 1),
        ({"unit": "micron", "spacing": 0.4}, 0.4),
        ({"unit": "micron", "axes": "TYX"}, None),
        ({"unit": "inch"}, None),
        ({}, None),
    ],
)
def test_imagej_omits_a_z_step_of_1(path, stated, z_step):
    metadata = {"axes": "ZYX"} | stated
    tifffile.imwrite(path, PLANES, imagej=True, resolution=(4, 4), metadata=metadata)
    assert read_picture(path).spacing.z == z_step


def test_imagejs_description_is_kept_beside_omes(path, tmp_path):
    tifffile.imwrite(path, PLANES, imagej=True, metadata={"axes": "TYX", "finterval": 2})
    for name in "once.ome.tif", "twice.tif":
        assert write_picture(tmp_path / name, read_picture(path)) == []
        with tifffile.TiffFile(path := tmp_path / name) as out:
            assert (out.is_ome, out.imagej_metadata["finterval"]) == (True, 2)
