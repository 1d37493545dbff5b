"""OME-Zarr: restored in chunks as it would be in memory, and written whole or not at all."""

import threading
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
import scan_files
import tifffile
import zarr
from varying_scenes import photograph, true_field, two_depths

import deblur
from deblur.files.atomic import PartialFolder
from deblur.files.formats.ome_zarr.stack import Stack
from deblur.files.optics import stated_optics
from deblur.files.reading import read_picture
from deblur.files.writing import write_picture
from deblur.options.files import Options
from deblur.view.choices import Choices
from deblur.view.uploads import NamedFile

QUICK = {"method": "richardson-lucy", "iterations": 2, "workers": 1}
FLAGS = "--psf", "gaussian:1", "--method", "richardson-lucy", "--iterations", 1, "--workers", 1
TYPES = {"t": "time", "c": "channel", "p": "phase"}
SCALES = {"t": 2.0, "z": 300.0, "y": 100.0, "x": 100.0}
BELL = np.exp(-np.square(np.mgrid[-1:2, -2:3, -2:3]).sum(axis=0) / 2)
XML = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument>
<Objective LensNA="1.2" Immersion="Water"/></Instrument><Image><Pixels SizeX="16" SizeY="12">
<Channel EmissionWavelength="520"/></Pixels></Image></OME>"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(*shape):
    return np.random.default_rng(0).poisson(100, shape).astype(np.uint16)


def store(path, samples, axes, version=2, chunk=16, pyramid=False, **more):
    group = zarr.create_group(path, zarr_format=version)
    named = [{"name": a, "type": TYPES.get(a, "space")} for a in axes]
    for axis in named:
        axis |= {"unit": "nanometer"} if axis["type"] == "space" else {}
    datasets = []
    for name, level in {"full": samples, "half": samples[..., ::2, ::2]}.items():
        if name == "full" or pyramid:
            chunks = [chunk if a in "zyx" else 1 for a in axes]
            group.create_array(name, data=level, chunks=chunks)
            scale = [{"type": "scale", "scale": [SCALES.get(a, 1.0) for a in axes]}]
            datasets.append({"path": name, "coordinateTransformations": scale})
    ome = {"multiscales": [{"axes": named, "datasets": datasets}], **more}
    group.attrs.update({"ome": {"version": "0.5", **ome}} if version == 3 else ome)


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("version", [2, 3])
def test_axes_scales_channels_and_pyramid_are_kept(version):
    samples, shown = counts(2, 3, 14, 20), {"channels": [{"label": "a"}, {"color": "00FF00"}]}
    store("a.ome.zarr", samples, "czyx", version, pyramid=True, omero=shown)
    result = deblur.restore_file(
        "a.ome.zarr", psf=BELL, crop=(4, 2, 15, 12), dtype="float32", **QUICK
    )
    assert names() == [result.path.name, "a.ome.zarr"] == ["a-deblurred.ome.zarr", "a.ome.zarr"]
    out = zarr.open_group(result.path, zarr_format=version)
    expected = deblur.restore(samples[1], BELL, spacing=(3, 1, 1), **QUICK).image[:, 2:, 4:19]
    np.testing.assert_allclose(out["0"][1], expected, rtol=1e-4)
    np.testing.assert_allclose(out["1"][1, 2, 1, 1], expected[2, 2:4, 2:4].mean(), rtol=1e-4)
    np.testing.assert_allclose(out["1"][1, 2, 0, 7], expected[2, :2, 14].mean(), rtol=1e-4)
    ome = out.attrs["ome"] if version == 3 else out.attrs
    (image,) = ome["multiscales"]
    assert ome["omero"] == shown
    assert image["axes"][1] == {"name": "z", "type": "space", "unit": "nanometer"}
    steps = [
        [t[t["type"]] for t in each["coordinateTransformations"]] for each in image["datasets"]
    ]
    assert steps == [[[1, 300, 100, 100], [0, 0, 200, 400]], [[1, 300, 200, 200], [0, 0, 250, 450]]]


def test_only_tiles_are_read_and_they_join_as_in_memory(small_tiles, monkeypatch):
    samples = (counts(40, 420) / 200).astype(np.float32)
    samples[5, 7] = np.nan
    store("a.zarr", samples.T, "xy", chunk=100)
    tifffile.imwrite("a.tif", samples)
    widths, read = [], Stack.read
    monkeypatch.setattr("deblur.files.formats.ome_zarr.stack._BLOCK", 1)
    monkeypatch.setattr(Stack, "read", lambda *a: widths.append((b := read(*a)).shape[2]) or b)
    for dtype in "same", "uint16":
        options = QUICK | {"psf": "gaussian:1", "dtype": dtype, "overwrite": True, "workers": 2}
        found = zarr.open_group(deblur.restore_file("a.zarr", **options).path)["0"][:].T
        expected = tifffile.imread(deblur.restore_file("a.tif", **options).path)
        np.testing.assert_array_equal(found, expected, strict=True)
    assert max(widths) <= 256


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_a_field_is_streamed_in_the_whole_frames_places(monkeypatch):
    samples = photograph()[0].astype(np.float32)
    store("a.zarr", samples, "yx", chunk=50)
    monkeypatch.setattr("deblur.pipeline.streaming._GLIMPSE", 32)
    known = true_field(samples.shape)
    field = deblur.PsfField(known.psfs, known.rows, known.columns, samples.shape)
    done = deblur.restore_file("a.zarr", psf=field, crop=(70, 5, 37, 22), **QUICK)
    whole = deblur.restore(samples, field, **QUICK).image
    np.testing.assert_allclose(zarr.open_group(done.path)["0"], whole[5:27, 70:107], atol=1e-6)
    estimate = deblur.PsfEstimate(field.at(48, 64), "stars", {}, 1, "found", field=field)
    done = deblur.restore_file("a.zarr", "b.zarr", psf=estimate, crop=(70, 5, 37, 22), **QUICK)
    np.testing.assert_allclose(zarr.open_group(done.path)["0"], whole[5:27, 70:107], atol=1e-6)


def test_defocus_reads_a_store_whole(monkeypatch):
    monkeypatch.delattr("deblur.pipeline.streaming.open_lazily")  # It lifts the limit on pixels.
    samples = two_depths()[0][:64, -64:].astype(np.float32)
    store("a.zarr", samples, "yx")
    found = zarr.open_group(deblur.restore_file("a.zarr", psf="defocus", workers=1).path)["0"]
    np.testing.assert_allclose(found, deblur.restore(samples, "defocus").image, atol=1e-5)


def test_other_formats_go_in_and_out():
    first, colour = counts(3, 2, 8, 10), counts(6, 8, 3)
    scan_files.lif("a.lif", [("first", first, "ZCYX", ""), ("rgb", colour, "YXS", "")])
    write_picture(Path("a.ome.zarr"), read_picture(Path("a.lif")))
    out = zarr.open_group("a.ome.zarr")
    np.testing.assert_array_equal(out["0/0"], first.swapaxes(0, 1))
    np.testing.assert_array_equal(out["1/0"], colour.transpose(2, 0, 1)[::-1])
    (image,) = out["0"].attrs["multiscales"]
    assert [axis["name"] for axis in image["axes"]] == list("czyx")
    scale = image["datasets"][0]["coordinateTransformations"][0]["scale"]
    assert scale == pytest.approx([1, 0.3, 0.1, 0.1])
    write_picture(Path("b.tif"), read_picture(Path("a.ome.zarr")))
    with tifffile.TiffFile("b.tif") as back:
        np.testing.assert_array_equal(back.series[0].asarray(), first.swapaxes(0, 1))
        assert f'Color="{0x00FFFFFF}"' in back.ome_metadata
    assert read_picture(Path("b.tif")).spacing[:3] == pytest.approx((0.3, 0.1, 0.1))


def test_null_stands_for_what_is_absent():
    store("a.zarr", counts(4, 4), "yx", omero=None)
    attributes = zarr.open_group("a.zarr").attrs
    attributes["multiscales"] = [attributes["multiscales"][0] | {"coordinateTransformations": None}]
    assert read_picture(Path("a.zarr")).spacing.x == pytest.approx(0.1)


def test_another_axis_is_never_depth():
    store("a.zarr", samples := counts(2, 3, 8, 10), "pzyx")
    write_picture(Path("a.tif"), read_picture(Path("a.zarr")))
    for picture in map(read_picture, (Path("a.zarr"), Path("a.tif"))):
        found = [[picture.pages[p].joined() for p in each.pages] for each in picture.volumes()]
        np.testing.assert_array_equal(found, samples)


def test_a_plate_keeps_its_wells_and_its_optics(cli):
    plate = {"plate": {"wells": [{"path": "B/2"}]}}
    zarr.create_group("p.zarr", zarr_format=2, attributes=plate).create_group("OME")
    zarr.open_group("p.zarr").create_group("B/2", attributes={"well": {"images": [{"path": "0"}]}})
    store("p.zarr/B/2/0", counts(3, 12, 16), "zyx")
    Path("p.zarr/OME/METADATA.ome.xml").write_text(XML)
    said = cli("restore", ".", *FLAGS[2:], "--crop", "0,0,9,9").out
    assert "NA 1.2, wavelength 0.52 µm, immersion index 1.333, pixel 0.1 µm, z step 0.3" in said
    out = zarr.open_group("p-deblurred.zarr")
    assert (out.attrs.asdict(), out["B"]["2"]["0/0"].shape) == (plate, (3, 9, 9))
    assert 'SizeX="9"' in Path("p-deblurred.zarr/OME/METADATA.ome.xml").read_text()
    assert stated_optics(read_picture(Path("p-deblurred.zarr")), 0, 0, 1).na == 1.2
    assert "0 restored, 1 skipped" in cli("restore", ".", "--skip-existing").out


def test_a_psf_may_be_zarr_and_a_channel_may_be_left():
    store("a.zarr", samples := counts(2, 3, 12, 16), "czyx")
    store("psf.zarr", BELL, "zyx")
    result = deblur.restore_file("a.zarr", psf=["none", "psf.zarr"], crop=(2, 0, 9, 12), **QUICK)
    out, expected = zarr.open_group(result.path)["0"], deblur.restore(samples[1], BELL, **QUICK)
    np.testing.assert_array_equal(out[0], samples[0, ..., 2:11])
    np.testing.assert_allclose(out[1], expected.image[..., 2:11], atol=0.51)


def test_the_viewer_saves_one_file():
    store("a.zarr", counts(4, 4), "yx")
    choices = Choices(NamedFile.local(Path("a.zarr")), Options(), None, None)
    assert choices.command() == "deblur restore a.zarr -o a-deblurred.ome.tif"


def test_an_interrupted_run_leaves_the_old_result():
    store("a.zarr", counts(3, 12, 16), "tyx")
    store("b.zarr", old := counts(4, 4), "yx")
    cancel, seen = threading.Event(), []

    def progress(share):
        if share > 0.5:  # What a kill would leave now.
            seen.extend(path.name for path in Path().glob(".deblur*/**/*") if path.is_file())
            cancel.set()

    options = {"psf": "gaussian:1", "overwrite": True, "progress": progress, "cancel": cancel}
    with pytest.raises(CancelledError):
        deblur.restore_file("a.zarr", "b.zarr", **options, **QUICK)
    assert "0" in seen
    assert ".zgroup" not in seen
    assert names() == ["a.zarr", "b.zarr"]
    np.testing.assert_array_equal(zarr.open_group("b.zarr")["full"], old)


def test_a_failed_rename_brings_the_old_result_back(monkeypatch):
    store("a.zarr", old := counts(4, 4), "yx")
    folder, rename = PartialFolder(Path("a.zarr")), Path.rename
    monkeypatch.setattr(Path, "rename", lambda a, b: rename(a / "x" if a == folder.path else a, b))
    with pytest.raises(OSError, match=r"a\.zarr"), folder.writing():
        folder.commit()
    assert names() == ["a.zarr"]
    np.testing.assert_array_equal(zarr.open_group("a.zarr")["full"], old)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_set_over_the_pixel_limit_is_estimated_from_its_middle(monkeypatch, refuses):
    store("a.zarr", counts(4, 4), "yx")
    group, shapes = zarr.open_group("a.zarr"), []
    group.create_group("labels")
    group["full"].resize((30_000, 30_000))

    def estimate(picture, *_):
        shapes.append(picture.pages[0].colour.shape)
        return deblur.PsfEstimate(np.ones((1, 1)), "none", {}, 0, "it is sharp")

    monkeypatch.setattr("deblur.pipeline.choosing.estimate_picture", estimate)
    result = deblur.restore_file("a.zarr", crop=(0, 0, 4, 4))
    assert shapes == [(2048, 2048, 1)]
    assert "dropped the labels" in " ".join(result.warnings)
    huge = (30_000, 30_000)
    group.create_array("full", shape=huge, chunks=huge, dtype="u1", overwrite=True)
    refuses("chunk", "restore", "a.zarr", "-o", "b.zarr", "--crop", "0,0,4,4")


def test_refusals(refuses, small_tiles):
    store("a.zarr", counts(12, 16), "yx")
    store("b.zarr/inner", counts(12, 16), "yx")
    zarr.create_group("b.zarr")
    Path("mine.zarr").mkdir()
    store("bad.zarr", counts(12, 16), "yx", omero={"channels": [{"window": [0]}]})
    for words, *arguments in [
        ("is an input", "a.zarr", "-o", "a.zarr/", "--overwrite"),
        ("inside an input", "a.zarr", "-o", "a.zarr/full", "--overwrite"),
        ("holds an input", "b.zarr/inner", "-o", "b.zarr", "--overwrite"),
        ("is not Zarr", "a.zarr", "-o", "mine.zarr", "--overwrite"),
        ("--overwrite", "a.zarr", "-o", "b.zarr"),
        ("--max-pixels", "a.zarr", "--max-pixels", 100),
        ("no OME metadata", "a.zarr/full"),
        ("no OME metadata", "b.zarr"),
        ("damaged", "bad.zarr"),
    ]:
        refuses(words, "restore", *arguments, *FLAGS)
    store("long.zarr", counts(12, 1500), "yx", chunk=20)
    for chunk in "0.14", "0.0":  # Only a tile reads the first, and the calibration the second.
        Path("long.zarr/full", chunk).write_bytes(b"cut")
        refuses(["long.zarr", "truncated or damaged"], "restore", "long.zarr", *FLAGS)
