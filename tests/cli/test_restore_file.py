"""`restore_file` beside the command, and how both report a bug."""

import inspect
import threading
import traceback
from concurrent.futures import CancelledError
from dataclasses import fields
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from cases import centre, grey, photograph, psnr, psnr_after_shift
from skimage import data

from deblur import PsfEstimate, disk_psf, motion_psf, restore, restore_file
from deblur.options.files import Options


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    iio.imwrite("in.png", data.astronaut()[100:160, 200:270])


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_it_takes_every_option_with_the_same_default():
    arguments = inspect.signature(restore_file).parameters
    for field in fields(Options):
        assert arguments[field.name].default == field.default


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--quality best --workers 1", {"quality": "best", "workers": 1}),
        ("--noise 4 --strength 1.5 --linear", {"noise": 4, "strength": 1.5, "linear": True}),
        ("--crop 5,10,40,30", {"crop": (5, 10, 40, 30)}),
    ],
)
def test_it_writes_the_bytes_of_the_command(cli, capsys, flags, options):
    said = cli("restore", "in.png", "--psf", "disk:2", *flags.split()).out
    command = Path("in-deblurred.png").rename("command.png")
    result = restore_file("in.png", psf="disk:2", **options)
    assert Path(result).read_bytes() == command.read_bytes()
    assert (result.path.name, result.status) == ("in-deblurred.png", "restored")
    assert list(result.notes) == said.splitlines()
    assert f"noise {result.noise:.3g}" in said
    assert capsys.readouterr() == ("", "")


def test_it_estimates_the_psf_by_default():
    case = photograph(centre(grey("camera"), 110), motion_psf(9, 60), 0.005)
    np.save("shaken.npy", case.blurred)
    result = restore_file("shaken.npy", "out/")
    assert result.path == Path("out/shaken-deblurred.npy")
    assert result.estimate.message in result.notes[0]
    assert psnr_after_shift(np.load(result), case.sharp) > psnr(case.blurred, case.sharp) + 2


def test_a_psf_is_a_spec_a_path_or_an_array():
    np.save("disk.npy", disk_psf(2))
    Path("auto").write_bytes(Path("disk.npy").read_bytes())
    sources = "disk:2", "disk.npy", Path("auto"), disk_psf(2) * 8, disk_psf(2).tolist()
    results = [restore_file("in.png", f"{i}.png", psf=psf) for i, psf in enumerate(sources)]
    assert len({Path(result).read_bytes() for result in results}) == 1


def test_an_existing_result_is_kept_unless_it_may_be_replaced():
    Path("out.png").write_text("mine")
    with pytest.raises(ValueError, match="exists"):
        restore_file("in.png", "out.png", psf="disk:2")
    assert restore_file("in.png", "out.png", psf="disk:2", skip_existing=True).status == "skipped"
    assert Path("out.png").read_text() == "mine"
    restore_file("in.png", "out.png", psf="disk:2", overwrite=True, figure="figure.svg")
    assert iio.imread("out.png").shape == (60, 70, 3)
    assert "<svg" in Path("figure.svg").read_text("utf-8")


def test_warnings_reach_the_caller():
    np.save("flat.npy", np.ones((60, 60)))
    with pytest.warns(UserWarning, match="written unchanged") as caught:
        result = restore_file("flat.npy")
    assert (result.status, result.psf) == ("unchanged", None)
    assert result.warnings == (str(caught[0].message),)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("never replaced", {"output": "in.png", "overwrite": True}),
        ("never replaced", {"psf": Path("psf.npy"), "output": "psf.npy", "overwrite": True}),
        ("absent.png", {"input": "absent.png"}),
        ("is a folder", {"input": "."}),
        ("unknown output format", {"output": "out.xyz"}),
        ("quality", {"quality": "good"}),
        ("noise", {"noise": -1}),
        ("strength", {"strength": float("nan")}),
        ("workers", {"workers": 0}),
        ("crop", {"crop": (-1, 0, 5, 5)}),
        ("crop", {"crop": "0,0,5,5"}),
        ("outside", {"crop": (0, 0, 71, 5)}),
        ("both", {"overwrite": True, "skip_existing": True}),
        ("over the limit", {"max_pixels": 100}),
        ("over the limit", {"psf": np.ones((9, 9)), "max_psf_size": 8}),
        ("2-D array", {"psf": None}),
    ],
)
def test_refusals_change_no_file(words, options):
    np.save("psf.npy", disk_psf(2))
    before = files()
    with pytest.raises((ValueError, OSError), match=words):
        restore_file(**{"input": "in.png", "psf": "disk:2"} | options)
    assert files() == before


@pytest.mark.parametrize("rows", [60, 200], ids=["one tile", "several"])
def test_progress_rises_to_one_and_can_stop_the_work(small_tiles, rows):
    iio.imwrite("in.png", data.camera()[:rows, :70])
    before, cancel, shares = files(), threading.Event(), []

    def stop_half_way(share):
        shares.append(share)
        if share > 0.5:
            cancel.set()

    with pytest.raises(CancelledError):
        restore_file("in.png", psf="disk:2", progress=stop_half_way, cancel=cancel)
    assert 0.5 < shares[-1] < 0.7
    with pytest.raises(ZeroDivisionError):
        restore_file("in.png", psf="disk:2", progress=lambda share: 1 / (share < 0.5))
    assert files() == before
    shares.clear()
    restore_file("in.png", psf="disk:2", progress=shares.append)
    assert shares == sorted(shares)
    assert (shares[0], shares[-2], shares[-1]) == (0, pytest.approx(1), 1)


@pytest.mark.parametrize("kind", [ValueError, IndexError])
def test_a_bug_in_a_task_keeps_its_traceback_and_spares_the_other_files(cli, monkeypatch, kind):
    from deblur.imaging.methods.photograph import shrinking

    def faulty_step(problem, real=shrinking.solve):
        if len(problem.data) == 3:
            raise kind("shapes differ")
        return real(problem)

    monkeypatch.setattr(shrinking, "solve", faulty_step)
    with pytest.raises(RuntimeError, match="a bug in deblur") as caught:
        restore_file("in.png", psf="disk:2")
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].name == "faulty_step"
    iio.imwrite("grey.png", data.camera()[:60, :70])
    result = cli("restore", "in.png", "grey.png", "--psf", "disk:2")
    assert result.code == 1
    assert "in faulty_step" in result.err
    assert "in.png: a bug in deblur, not in the file" in result.err
    assert files().keys() == {"in.png", "grey.png", "grey-deblurred.png"}


def test_a_full_machine_is_no_bug(refuses, monkeypatch):
    def no_room(*_):
        raise MemoryError

    monkeypatch.setattr("deblur.imaging.methods.photograph.shrinking.solve", no_room)
    refuses("in.png: out of memory", "restore", "in.png", "--psf", "disk:2")


@pytest.mark.parametrize("method", ["pgssn0", "pgssnq", "pgipn", "richardson-lucy"])
def test_the_command_runs_each_method_as_the_library_does(cli, method):
    flags = "--method", method, "--iterations", 4, "--dtype", "float32", "-o", "out.npy"
    assert cli("restore", "in.png", "--psf", "disk:2", *flags).code == 0
    expected = restore(iio.imread("in.png"), "disk:2", method=method, iterations=4).image
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=0.01)


def test_a_method_for_planes_refuses_a_volume_in_one_line(refuses):
    tifffile.imwrite("stack.tif", data.camera()[:160, :32].reshape(5, 32, 32))
    np.save("psf.npy", np.ones((5, 5, 5)))
    refuses(
        "pgipn cannot restore a volume",
        "restore",
        "stack.tif",
        "--psf",
        "psf.npy",
        "--method",
        "pgipn",
    )


def test_an_estimate_is_a_psf():
    estimate = PsfEstimate(disk_psf(2), "disk", {"radius": 2}, 1.0, "")
    one, other = restore_file("in.png", "a.png", psf=estimate), restore_file("in.png", psf="disk:2")
    assert one.path.read_bytes() == other.path.read_bytes()
