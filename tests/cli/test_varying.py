"""A PSF field and defocus, from file to file."""

import zipfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from matplotlib.figure import Figure
from skimage import data
from varying_scenes import photograph, sky, true_field, two_depths

import deblur


def save_field(**changes):
    recorded, _ = photograph()
    field = true_field(recorded.shape)
    np.save("in.npy", recorded)
    arrays = {"psfs": field.psfs, "rows": field.rows, "columns": field.columns}
    np.savez("field.npz", **arrays | changes)
    return recorded, field


@pytest.fixture
def third_panel(monkeypatch):
    """Collect the title and the values of each figure's blur."""
    panels, save = [], Figure.savefig

    def saving(figure, *arguments, **options):
        panels.append((figure.axes[2].get_title(), figure.axes[2].images[0].get_array()))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", saving)
    return panels


def test_a_field_is_saved_drawn_and_used_again(cli, refuses):
    np.save("sky.npy", sky()[0])
    said = cli("psf", "sky.npy")
    assert "in the corners" in said.out + said.err
    with np.load("sky-psf.npz") as saved:
        assert sorted(saved) == ["columns", "frame", "psfs", "rows", "version"]
        assert saved["frame"].tolist() == [168, 192]
        assert np.load("sky-psf.npy").max() == pytest.approx(saved["psfs"][4, 4].max(), rel=1e-3)
    drawing = iio.imread("sky-psf.png")[1:-1, 1:-1]
    lit = (drawing > 2**15).reshape(5, len(drawing) // 5, 5, -1).sum(axis=(1, 3))
    assert lit[0, 0] > 2 * lit[2, 2] > 0
    for name, psf in ("own.npy", "auto"), ("again.npy", "sky-psf.npz"):
        assert cli("restore", "sky.npy", "-o", name, "--psf", psf, "--crop", "0,0,20,20").code == 0
    np.testing.assert_allclose(np.load("again.npy"), np.load("own.npy"), rtol=0.01)
    assert np.load("own.npy").max() > 4 * sky()[0][:20, :20].max()
    np.save("other.npy", np.pad(sky()[0], 4, "edge"))
    refuses(("192x168 frame", "200x176"), "restore", "other.npy", "--psf", "sky-psf.npz")


def test_a_file_of_the_other_kind_holds_what_it_can(cli):
    np.save("sky.npy", sky()[0])
    assert "only the centre's" in cli("psf", "sky.npy", "-o", "one.npy").err
    assert np.load("one.npy").ndim == 2
    np.save("even.npy", sky(0.0)[0])
    assert cli("psf", "even.npy", "-o", "even.npz").code == 0
    np.save("part.npy", sky(0.0)[0][:48, :48])
    assert cli("restore", "part.npy", "--psf", "even.npz").code == 0


def test_a_crop_has_the_pixels_of_the_whole(cli, third_panel):
    recorded, field = save_field()
    whole = deblur.restore(recorded, field, workers=1).image
    flags = "--psf", "field.npz", "--crop", "70,5,37,22", "--figure", "figure.png"
    assert cli("restore", "in.npy", *flags).code == 0
    np.testing.assert_allclose(np.load("in-deblurred.npy"), whole[5:27, 70:107], atol=1e-6)
    assert third_panel[0][0] == "PSF field"
    done = deblur.restore_file("in.npy", "corner.npy", psf=[field], crop=(0, 0, 9, 9))
    np.testing.assert_allclose(np.load(done), whole[:9, :9], atol=1e-6)


def test_a_cluster_restores_a_field_as_this_machine_does(cli):
    save_field()
    command = "restore", "in.npy", "--psf", "field.npz", "--crop", "70,5,20,9"
    assert cli(*command, "-o", "local.npy").code == 0
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert cli(*command, "-o", "far.npy", "--scheduler", cluster.scheduler_address).code == 0
    np.testing.assert_array_equal(np.load("far.npy"), np.load("local.npy"))


def test_a_part_of_the_frame_shows_no_field(cli):
    np.save("sky.npy", sky()[0])
    said = cli("restore", "sky.npy", "--estimate-from", "0,0,190,166", "--crop", "0,0,9,9")
    assert "stars, with a FWHM" in said.out + said.err


@pytest.mark.parametrize(
    ("words", "changes", "flags"),
    [
        ("field.npz: a field's psfs must have the shape", {"rows": [0, 9]}, ()),
        ("real numbers, not object", {"psfs": np.array([None])}, ()),
        ("newer deblur", {"version": 2}, ()),
        ("--max-psf-size", {}, ("--max-psf-size", 9)),
        ("cannot resample", {}, ("--psf-oversampling", 2)),
    ],
)
def test_a_bad_field_is_refused(refuses, words, changes, flags):
    save_field(**changes)
    refuses(words, "restore", "in.npy", "--psf", "field.npz", *flags)


def test_a_field_is_refused_before_it_can_unpack_to_any_size(refuses):
    np.save("in.npy", np.eye(20))
    np.savez("field.npz", rows=[0], columns=[0])
    header = {"descr": "<f8", "fortran_order": False, "shape": (4000, 4000, 9, 9)}
    with zipfile.ZipFile("field.npz", "a") as archive, archive.open("psfs.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    refuses("at most 100,000,000 values", "restore", "in.npy", "--psf", "field.npz")


def test_a_cut_field_is_refused(refuses):
    save_field()
    Path("field.npz").write_bytes(Path("field.npz").read_bytes()[:999])
    refuses("truncated or damaged", "restore", "in.npy", "--psf", "field.npz")


def test_defocus_is_named_by_auto_and_shown_in_the_figure(cli, third_panel):
    recorded = np.rint(two_depths()[0].clip(0, 1) * 255).astype(np.uint8)
    iio.imwrite("in.png", recorded)
    result = cli("restore", "in.png", "--psf", "defocus", "--figure", "figure.png")
    assert "found defocus" in result.out + result.err
    changed = iio.imread("in-deblurred.png") != recorded
    assert (changed[:, :92].mean(), changed[:, 108:].mean() > 0.5) == (0, True)
    ((title, radii),) = third_panel
    assert (title[:5], radii[16, 5], radii[16, 40]) == ("Radii", 0, pytest.approx(4, rel=0.2))
    assert "--psf defocus" in cli("restore", "in.png", "-o", "auto.png").err
    np.testing.assert_array_equal(iio.imread("auto.png"), recorded)


def test_defocus_leaves_a_sharp_picture_and_refuses_photons(cli, refuses):
    iio.imwrite("in.png", data.gravel()[:64, :64])
    assert "written unchanged" in cli("restore", "in.png", "--psf", "defocus").err
    np.save("soft.npy", two_depths()[0])
    flags = "--psf", "defocus", "--noise-model", "photon", "--quiet"
    refuses("no photon noise", "restore", "soft.npy", *flags)


def test_the_figure_shows_no_other_pages_radii(cli, third_panel):
    pages = data.gravel()[:64, :64] / 255, two_depths()[0][:64, -64:]
    tifffile.imwrite("in.tif", np.float32(pages), photometric="minisblack")
    said = cli("restore", "in.tif", "--psf", "defocus", "--figure", "figure.png")
    assert "page 2: found defocus" in said.out + said.err
    assert third_panel[0][0] == "PSF, 1×1"
