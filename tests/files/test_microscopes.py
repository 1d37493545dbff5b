"""What microscopes save: samples, axes and optics, and the OME-TIFF that keeps them."""

import csv
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import scan_files
import tifffile
from helpers import SHARED, needs_shared

from deblur.files.acquisition import Lens
from deblur.files.formats.tiff import lsm
from deblur.files.optics import Optics, stated_optics
from deblur.files.reading import read_picture
from deblur.files.writing import write_picture

QUICK = "--method", "richardson-lucy", "--iterations", 1, "--workers", 1
ZEISS = """<Information><Image><ObjectiveSettings><Medium>Water</Medium><ObjectiveRef Id="b"/>
</ObjectiveSettings><Dimensions><S><Scenes><Scene Index="1" Name="B4"/></Scenes></S><Channels>
<Channel Name="a &amp;amp; &quot;µ&quot; &lt;b&gt;"><Color>#FF00FF80</Color>
<AcquisitionMode>SpinningDiskConfocal</AcquisitionMode><PinholeSizeAiry>0.8</PinholeSizeAiry>
<DetectionWavelength><Ranges>500-540</Ranges></DetectionWavelength></Channel></Channels>
</Dimensions></Image><Instrument><Objectives><Objective Id="a"><LensNA>0.4</LensNA></Objective>
<Objective Id="b"><LensNA>1.1</LensNA><Immersion>Oil</Immersion></Objective></Objectives>
</Instrument></Information><Scaling><Items><Distance Id="X"><Value>1e-7</Value></Distance>
<Distance Id="Y"><Value>1e-7</Value></Distance><Distance Id="Z"><Value>3e-7</Value></Distance>
</Items></Scaling>"""
SEQUENCES = """<ATLConfocalSettingDefinition NumericalAperture="1.4" Immersion="OIL"
PinholeAiry="1.1"><MultiBand Channel="1" LeftWorld="420" RightWorld="480"/>
<MultiBand Channel="2" LeftWorld="500" RightWorld="550" DyeName="Leica/EGFP"/>
</ATLConfocalSettingDefinition><LDM_Block_Sequential_List>
<ATLConfocalSettingDefinition><Detector Channel="1" IsActive="0"/>
<Detector Channel="2" IsActive="1"/><LaserLineSetting LaserLine="488" IntensityDev="2"/>
<LaserLineSetting LaserLine="496" IntensityDev="0"/>
</ATLConfocalSettingDefinition><ATLConfocalSettingDefinition>
<Detector Channel="100" ScanType="TLD" IsActive="1"/></ATLConfocalSettingDefinition>
</LDM_Block_Sequential_List>"""
CAMERA = """<ATLCameraSettingDefinition ObjectiveName="HC PL APO 20x/0.80 DRY">
<WideFieldChannelConfigurator><WideFieldChannelInfo EmissionWavelength="527"/>
</WideFieldChannelConfigurator></ATLCameraSettingDefinition>"""
RECORDS = """<ScannerSettingRecord Identifier="dblPinhole" Variant="1e-4"/>
<ScannerSettingRecord Identifier="dblPinholeAiry" Variant="0.9"/>
<FilterSettingRecord Attribute="Objective" Variant="HCX PL APO CS 63.0x1.20 WATER UV"/>
<FilterSettingRecord ObjectName="PMT 2" ClassName="CDetectionUnit" Attribute="State"
Variant="Active"/>
<FilterSettingRecord ObjectName="SP Mirror Channel 2" Attribute="Wavelength" Variant="600"/>
<FilterSettingRecord ObjectName="SP Mirror Channel 2" Attribute="Wavelength" Variant="640"/>"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(*shape, dtype=np.uint16):
    return np.random.default_rng(0).poisson(150 * np.dtype(dtype).itemsize, shape).astype(dtype)


def converted(name):
    """Return a file's picture, and what tifffile finds in the OME-TIFF of it."""
    picture = read_picture(Path(name))
    write_picture(Path("out.tif"), picture)
    with tifffile.TiffFile("out.tif") as out:
        images = [(each.axes, each.asarray()) for each in out.series]
        return picture, images, ElementTree.fromstring(out.ome_metadata)


def same(images, *expected):
    assert [axes for axes, _ in images] == [axes for axes, _ in expected]
    for (_, found), (_, samples) in zip(images, expected, strict=True):
        np.testing.assert_array_equal(found, samples, strict=True)


def voxel(root):
    pixels = root.find(".//{*}Pixels")
    return pytest.approx([float(pixels.get(f"PhysicalSize{a}", 0)) for a in "ZYX"], rel=1e-4)


def stack_czi(name, compression=0):
    stack = counts(2, 3, 12, 16)
    blocks = [(stack[t, z], {"Z": z, "T": t}) for t in (1, 0) for z in range(3)]
    scan_files.czi(name, blocks, ZEISS, compression)
    return stack


WRITERS = {
    "a.czi": stack_czi,
    "a.lif": lambda name: scan_files.lif(name, [("a", counts(3, 12, 16), "ZYX", CAMERA)]),
    "a.dv": lambda name: scan_files.deltavision(name, counts(1, 3, 2, 12, 16)),
    "a.lsm": lambda name: scan_files.lsm(name, counts(1, 3, 2, 12, 16)),
    "a.stk": lambda name: scan_files.stk(name, counts(3, 12, 16), 0.5),
}


@pytest.mark.parametrize("compression", [0, 2, 5, 6])
def test_czi(compression):
    stack = stack_czi("a.czi", compression)
    picture, images, root = converted("a.czi")
    same(images, ("TZYX", stack))
    assert voxel(root) == [0.3, 0.1, 0.1]
    assert stated_optics(picture, 0, 0, 1) == Optics("confocal", 1.1, 1.333, 0.52, None, 0.8)
    channel = root.find(".//{*}Channel").attrib
    assert (channel["Name"], channel["Color"]) == ('a &amp; "µ" <b>', str(0x00FF80FF))
    assert channel["AcquisitionMode"] == "SpinningDiskConfocal"


def test_czi_tiles_are_joined_only_if_they_abut():
    whole = counts(8, 20, 3, dtype=np.uint8)
    blocks = [(whole[:, :10], {"S": 0, "M": 0, "X": -4}), (whole[:, 10:], {"S": 0, "M": 1, "X": 6})]
    blocks += [(whole[::2, ::2], {"S": 0, "X": -4, "shrunk": 2})]
    blocks += [(whole[:, x : x + 12], {"S": 1, "M": x // 8, "X": 50 + x}) for x in (0, 8)]
    scan_files.czi("a.czi", blocks, ZEISS)
    _, images, root = converted("a.czi")
    same(images, ("YXS", whole), ("YXS", whole[:, :12]), ("YXS", whole[:, 8:]))
    assert [each.get("Name") for each in root.findall("{*}Image")] == ["S1", "B4 #1", "B4 #2"]
    assert [each.get("PositionX") for each in root.findall(".//{*}Plane")] == ["-0.4", "5", "5.8"]


def test_planes_that_a_czi_lacks_are_zero():
    plane = counts(6, 8)
    scan_files.czi("a.czi", [(plane, {"Z": 0}), (plane, {"Z": 2})])
    picture, images, _ = converted("a.czi")
    same(images, ("ZYX", np.stack([plane, 0 * plane, plane])))
    assert "lacks some planes" in picture.notes[0]


def test_czi_with_no_optics_or_an_unknown_compression(refuses):
    scan_files.czi("a.czi", [(counts(12, 16), {})])
    refuses(["--na", "--pixel"], "restore", "a.czi", "--psf", "widefield")
    stack_czi("a.czi", 104)
    refuses("compression 104", "restore", "a.czi")
    data = bytearray(Path("a.czi").read_bytes())
    data[data.rindex(b"DV") + 14] = 1  # The number of the file that holds the last block.
    Path("a.czi").write_bytes(data)
    refuses("several files", "restore", "a.czi")


def test_what_a_result_cannot_hold_is_named_or_left_out():
    stack_czi("a.czi")
    picture = read_picture(Path("a.czi"))
    assert "cannot hold the axes" in write_picture(Path("a.npy"), picture)[0]
    named = picture.acquisitions[0]._replace(name="a\0b")
    write_picture(Path("a.tif"), replace(picture, acquisitions=(named,)))
    assert read_picture(Path("a.tif")).acquisitions[0].name == "ab"


def test_transmitted_light_is_told_of_none(refuses):
    scan_files.lif("a.lif", [("a", counts(2, 2, 8, 10), "CZYX", SEQUENCES)])
    refuses("--psf none", "restore", "a.lif", "--psf", "none", "--psf", "auto", "--na", 1)


def test_lif_keeps_every_image():
    stack, plane, colour = counts(2, 3, 8, 10), counts(6, 7), counts(6, 8, 3, dtype=np.uint8)
    listed = [("a", stack, "CZYX", SEQUENCES), ("a", plane, "YX", CAMERA)]
    listed += [("old", plane, "YX", RECORDS), ("rgb", colour, "YXS", ""), ("xz", plane, "ZX", "")]
    scan_files.lif("a.lif", listed)
    picture, images, root = converted("a.lif")
    flat = "YX", plane
    same(images, ("CZYX", stack), flat, flat, ("YXS", colour[..., ::-1]), flat)
    assert voxel(root) == [0.3, 0.1, 0.1]
    assert stated_optics(picture, 0, 0, 2) == Optics("confocal", 1.4, 1.515, 0.525, 0.488, 1.1)
    assert stated_optics(picture, 0, 1, 2).kind == "transmitted light"
    assert stated_optics(picture, 1, 0, 1) == Optics("widefield", 0.8, 1.0, 0.527)
    assert stated_optics(picture, 2, 0, 1) == Optics("confocal", 1.2, 1.333, 0.62, None, 0.9)
    channel = root.find(".//{*}Channel").attrib
    assert (channel["Name"], channel["Color"]) == ("EGFP", str(0x00FFFFFF))


def test_images_of_different_depths_keep_their_units(cli):
    deep = counts(6, 8)
    scan_files.lif("a.lif", [("a", deep.astype(np.uint8), "YX", ""), ("b", deep, "YX", "")])
    assert cli("restore", "a.lif", "--psf", "none", "--dtype", "uint16").code == 0
    np.testing.assert_array_equal(tifffile.imread("a-deblurred.ome.tif", series=1), deep)


@pytest.mark.parametrize(("order", "times", "axes"), [("<", 2, "TZCYX"), (">", 1, "ZCYX")])
def test_deltavision(order, times, axes):
    scan_files.deltavision("a.dv", stack := counts(times, 3, 2, 8, 10), order)
    picture, images, root = converted("a.dv")
    same(images, (axes, stack.squeeze()))
    assert voxel(root) == [0.3, 0.1, 0.1]
    assert stated_optics(picture, 0, 1, 2) == Optics("widefield", 1.35, 1.515, 0.632)


def test_nd2_positions_are_images_and_blue_comes_first(monkeypatch):
    class File(SimpleNamespace):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    samples, sizes = counts(2, 2, 6, 8, 3), {"T": 2, "P": 2, "Y": 6, "X": 8, "S": 3}
    points = [File(stagePositionUm=File(y=1.0, x=x)) for x in (2.0, 3.0)]
    loop = File(type="XYPosLoop", count=2, parameters=File(points=points))
    bare = {"experiment": [loop], "metadata": File(channels=None), "is_legacy": False}
    bare["attributes"] = File(sequenceCount=1)
    fake = File(ND2File=lambda _: File(sizes=sizes, asarray=lambda: samples, **bare))
    monkeypatch.setitem(sys.modules, "nd2", fake)
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    picture, images, _ = converted("a.nd2")
    same(images, *(("TYXS", samples[:, p, ..., ::-1]) for p in range(2)))
    assert [each.place for each in picture.acquisitions] == [(1, 2), (1, 3)]
    assert "lacks some planes" in picture.notes[0]


@pytest.mark.parametrize("channels", [2, 3])
def test_lsm_keeps_channels_depth_and_time_apart(channels):
    scan_files.lsm("a.lsm", stack := counts(2, 3, channels, 8, 10))
    picture, images, root = converted("a.lsm")
    same(images, ("TZCYX", stack))
    assert voxel(root) == [0.3, 0.1, 0.1]
    assert [len(volume.pages) for volume in picture.volumes()] == [3] * 2 * channels


def test_an_lsms_transmitted_light_is_known_by_its_detector():
    scan_files.lsm("a.lsm", counts(1, 1, 2, 8, 10))
    detectors = [{"ChannelName": "Ch1", "FilterName": "BP 505-530"}, {"ChannelName": "ChD"}]
    with tifffile.TiffFile("a.lsm") as tiff:
        tiff.lsm_metadata["ScanInformation"] = {"Tracks": [{"DetectionChannels": detectors}]}
        first, second = lsm.read(tiff).acquisitions[0].tracks
    assert (first.optics.wavelength, second.optics.kind) == (0.5175, "transmitted light")


@pytest.mark.parametrize(("name", "depth"), [("out.png", 1), ("out.npy", 1), ("out.npy", 2)])
@pytest.mark.parametrize("channels", [3, 4])
def test_lsm_channels_come_last_where_axes_have_no_names(cli, name, depth, channels):
    scan_files.lsm("a.lsm", stack := counts(1, depth, channels, 8, 10))
    assert cli("restore", "a.lsm", "--psf", "none", "-o", name).code == 0
    found = np.squeeze([page.joined() for page in read_picture(Path(name)).pages])
    np.testing.assert_array_equal(found, np.moveaxis(stack, 2, -1).squeeze())


@pytest.mark.parametrize(("z_step", "axes"), [(0.5, "ZYX"), (0, "TYX")])
def test_stk(z_step, axes):
    scan_files.stk("a.stk", stack := counts(3, 8, 10), z_step)
    picture, images, root = converted("a.stk")
    same(images, (axes, stack))
    assert voxel(root) == [z_step, 0.2, 0.2]
    assert stated_optics(picture, 0, 0, 1) == Optics(None, 0.75, None, 0.52)


@pytest.mark.parametrize(
    ("places", "axes", "z_step"),
    [
        ([(z, w) for z in (9, 8.5, 8) for w in (460, 536)], "ZC", 0.5),
        ([(z, 536) for z in (1, 2, 3)] * 2, "TZ", 1),
        ([(z, 536) for z in (5, 5.1, 4.9, 5.3, 5.2, 5.2)], "T", None),
    ],
)
def test_metaseries(places, axes, z_step):
    scan_files.metaseries("a.tif", counts(6, 8, 10), places)
    write_picture(Path("b.tif"), read_picture(Path("a.tif")))
    for picture in map(read_picture, (Path("a.tif"), Path("b.tif"))):
        assert (picture.series[0].axes, picture.spacing[:3]) == (axes, (z_step, 0.16, 0.16))
        last = int("C" in axes)
        assert stated_optics(picture, 0, last, last + 1) == Optics(None, 0.95, 1, 0.536)


@pytest.mark.parametrize(
    ("name", "lens"),
    [
        ("C-Apochromat 63x/1,20 W Korr", (1.2, 1.333, 63)),
        ("UPLSAPO 60X 1.30 Sil", (1.3, 1.406, 60)),
        ("Plan Fluor ELWD 40x Ph2", (None, None, 40)),
    ],
)
def test_a_lens_is_known_by_its_name(name, lens):
    assert Lens.of(name) == lens


@pytest.mark.parametrize("name", WRITERS)
def test_a_large_or_truncated_file_gets_one_line(refuses, name):
    WRITERS[name](name)
    refuses("--max-pixels", "restore", name, "--max-pixels", 500)
    data = Path(name).read_bytes()
    for size in len(data) // 3, len(data) - 30:
        Path(name).write_bytes(data[:size])
        refuses([name, "truncated"], "restore", name)


@pytest.mark.parametrize("package", ["nd2", "czifile", "liffile", "mrc"])
def test_a_missing_reader_names_the_extra(refuses, monkeypatch, package):
    name = {"czifile": "a.czi", "liffile": "a.lif", "mrc": "a.dv"}.get(package, "a.nd2")
    WRITERS.get(name, lambda _: Path(name).write_bytes(b"\xda\xce\xbe\x0a"))(name)
    monkeypatch.setitem(sys.modules, package, None)
    refuses("[microscope]", "restore", name)


def test_a_folder_is_restored_with_its_own_optics(cli):
    Path("in").mkdir()
    stack_czi("in/cells.czi")
    result = cli("restore", "in", *QUICK)
    assert "confocal PSF: NA 1.1, wavelength 0.52 µm, immersion index 1.333" in result.out
    assert "2 volumes of 3 planes" in result.out
    assert tifffile.imread("in/cells-deblurred.ome.tif").shape == (2, 3, 12, 16)
    assert "0 restored, 1 skipped" in cli("restore", "in", "--skip-existing").out


@needs_shared
@pytest.mark.parametrize(
    ("name", "kind", "wavelength", "label"),
    [
        ("example-zstack.nd2", "widefield", 512, "FITC BP"),
        ("cluster.nd2", "confocal", 525, "5-FAM/pH 9.0"),
        ("CellDivision_T3_Z6_CH1_X300_Y200_DCV_ZSTD.czi", "widefield", 568, "LED555"),
        ("LLS7_small.czi", "latticelightsheet", 642, "LatticeLightsheet 1-T1"),
        ("PR2729_frameOrderCombinedScanTypes.lif", "confocal", 537.5, "PMT 2"),
        ("toxo.dv", "widefield", 525, "525 nm"),
        ("test.lsm", "confocal", 451, "DAPI"),
    ],
)
def test_real_files_agree_with_other_readers(refuses, name, kind, wavelength, label):
    with (SHARED / "formats/facts.csv").open() as file:
        (facts,) = (row for row in csv.DictReader(file) if row["file"] == name)
    picture, images, root = converted(SHARED / "formats" / name)
    sizes = dict(zip(facts["axes"], map(int, facts["shape"].split(",")), strict=True))
    assert len(images) == sizes.pop("M", 1)
    assert (images[0][0], images[0][1].shape) == ("".join(sizes), tuple(sizes.values()))
    assert voxel(root) == [float(v.strip("- ") or 0) for v in facts["voxel_zyx_um"].split(",")]
    optics = stated_optics(picture, 0, 0, sizes.get("C", 1))
    assert (optics.kind, 1000 * optics.wavelength) == (kind, pytest.approx(wavelength))
    assert str(optics.na) in facts["na"]
    assert root.find(".//{*}Channel").get("Name") == label
    kept, stated = read_picture(Path("out.tif")).acquisitions[0], picture.acquisitions[0]
    assert kept.lens == pytest.approx(stated.lens)
    assert kept.interval == pytest.approx(stated.interval)
    assert kept.tracks[0].optics.wavelength == pytest.approx(optics.wavelength)
    assert (kept.tracks[0].colour is None) == name.endswith(".dv")
    assert bool(optics.pinhole) == name.endswith(("cluster.nd2", ".lif"))
    assert (stated.place is not None) == name.endswith((".czi", ".lif"))
    data = (SHARED / "formats" / name).read_bytes()
    Path(name).write_bytes(data[: len(data) * 2 // 3])
    refuses("truncated", "restore", name)
    Path(name).write_bytes(data)
    refuses("--max-pixels", "restore", name, "--max-pixels", 20_000)
