import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
import zarr
from cases import mosaic
from distributed import Client, LocalCluster
from helpers import python
from scipy import ndimage
from skimage import data

from deblur import disk_psf, restore
from deblur.files.picture import Page, Picture
from deblur.files.writing import write_picture
from deblur.imaging.tiling.cluster import run_on_cluster
from deblur.imaging.tiling.tasks import TileTask

DISK = ("--psf", "disk:2")
PICTURES = {
    f"{name}.png": getattr(data, name)()[:60, :70] for name in ("camera", "coffee", "coins")
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for name, pixels in PICTURES.items():
        iio.imwrite(tmp_path / "in" / name, pixels)
    (tmp_path / "in/notes.txt").write_text("not a picture, and not named like one")
    return tmp_path / "in"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_one_bad_file_does_not_stop_the_rest(cli, folder, tmp_path):
    (folder / "broken.JPG").write_text("oops")
    result = cli("restore", "in", *DISK, "-o", "out")
    assert result.code == 1
    assert "3 restored" in result.err.splitlines()[-1]
    assert "broken.JPG" in result.err.splitlines()[-1]
    assert len(names(tmp_path / "out")) == 3
    for name, pixels in PICTURES.items():
        written = iio.imread(tmp_path / "out" / name.replace(".", "-deblurred."))
        np.testing.assert_array_equal(
            written, np.rint(restore(pixels, disk_psf(2)).image).clip(0, 255)
        )


def test_two_inputs_never_share_an_output(cli, folder, tmp_path):
    iio.imwrite("coins.png", PICTURES["camera.png"])
    result = cli(
        "restore", "in/coins.png", "coins.png", "in/coins.png", *DISK, "-o", "out", "--overwrite"
    )
    assert result.code == 1
    assert "1 restored, 0 skipped, 1 failed" in result.err
    assert abs(iio.imread("out/coins-deblurred.png").mean() - PICTURES["coins.png"].mean()) < 1


@pytest.mark.parametrize("by_pattern", [False, True])
def test_skip_existing_resumes(cli, folder, by_pattern):
    (folder / "coins-deblurred.png").write_text("done before")
    inputs = sorted(folder.glob("*.png")) if by_pattern else [folder]
    result = cli("restore", *inputs, *DISK, "--skip-existing")
    assert result.code == 0
    assert "2 restored, 1 skipped" in result.out
    assert "\x1b" not in result.out + result.err
    assert (folder / "coins-deblurred.png").read_text() == "done before"
    assert len(names(folder)) == 7


def test_quiet_prints_nothing(cli, folder):
    for name, pixels in PICTURES.items():  # A PSF that does not fit would be warned of.
        iio.imwrite(folder / name, ndimage.gaussian_filter(pixels, 1.3, axes=(0, 1)))
    result = cli("restore", "in", *DISK, "--quiet", "--workers", 1)
    assert (result.code, result.out, result.err) == (0, "", "")


def test_batch_refusals(refuses, folder, tmp_path):
    (tmp_path / "empty").mkdir()
    refuses("no pictures", "restore", "empty", *DISK)
    refuses("not a folder", "restore", "in", *DISK, "-o", "in/notes.txt")
    refuses("--figure", "restore", "in", *DISK, "--figure", "f.png")


def test_a_small_picture_does_not_import_dask(folder):
    result = python("-X", "importtime", "-m", "deblur", "restore", folder / "coins.png", *DISK)
    assert result.returncode == 0
    assert " dask" not in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_nothing(tmp_path):
    restore(np.eye(9), [[1]], quality="best")  # Compiles.
    np.save(tmp_path / "large.npy", mosaic(3000, 3000, data.camera()))
    screen, terminal = os.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "deblur", "restore", "large.npy", *DISK, "--quality", "best"],
        cwd=tmp_path,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    os.close(terminal)
    shown = b""
    while b" 1%" not in shown and b" 2%" not in shown:
        shown += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert b"remaining" in shown
    assert b"Traceback" not in os.read(screen, 65536)
    os.close(screen)
    assert names(tmp_path) == ["large.npy"]


def test_a_cluster_gives_the_local_result_even_if_a_worker_stops(cli, small_tiles):
    iio.imwrite("in.png", mosaic(640, 640, data.astronaut()))
    assert cli("restore", "in.png", *DISK, "-o", "local.png").code == 0
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = ("restore", "in.png", *DISK, "--scheduler", cluster.scheduler_address)
        assert cli(*remote, "-o", "cluster.png").code == 0
        write_picture(Path("in.zarr"), Picture([Page.split(PICTURES["coins.png"])], "PNG"))
        assert cli("restore", "in.zarr", *remote[2:], "-o", "cluster.zarr").code == 0
        unreadable, failed = TileTask(Path("absent").read_bytes, print, print, 1), []
        monitor = SimpleNamespace(failed=lambda task, _: failed.append(task))
        run_on_cluster([unreadable] * 5, client, monitor)
        assert len(failed) == 5
        victim, lost = next(iter(cluster.workers.values())), []

        def executed():
            return client.run(lambda dask_worker: dask_worker.state.executed_count)[
                victim.worker_address
            ]

        def stop_a_worker(before):
            deadline = time.monotonic() + 60
            while executed() < before + 2 and time.monotonic() < deadline:
                time.sleep(0.02)
            lost.append(len(cluster.scheduler.workers[victim.worker_address].processing))
            os.kill(victim.pid, signal.SIGKILL)

        assert executed() > 0
        stopper = threading.Thread(target=stop_a_worker, args=(executed(),))
        stopper.start()
        assert cli(*remote, "-o", "survivor.png").code == 0
        stopper.join()
    assert lost[0] > 0
    for name in "cluster.png", "survivor.png":
        np.testing.assert_array_equal(iio.imread(name), iio.imread("local.png"))
    assert cli("restore", "in.zarr", *DISK, "-o", "local.tif").code == 0
    np.testing.assert_array_equal(zarr.open_array("cluster.zarr/0"), iio.imread("local.tif"))


def test_a_bad_scheduler_address(refuses, folder):
    refuses("--scheduler", "restore", "in/coins.png", *DISK, "--scheduler", "tcp://127.0.0.1:port")
