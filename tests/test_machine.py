"""A closed pipe, a full cache, a container's quota and a lost worker are no fault of a picture."""

import importlib.util
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pytest
from distributed import LocalCluster
from numba.core.caching import IndexDataCacheFile

from deblur import gaussian_psf, restore
from deblur.imaging.arrays import cores
from deblur.options.files import Options
from deblur.pipeline.batch import restore_files
from deblur.pipeline.listener import Listener

PICTURE = 128 + 90 * np.outer(np.sin(np.arange(32) / 5), np.cos(np.arange(40) / 5))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_only_the_messages(tmp_path):
    for name in "a.npy", "b.npy":
        np.save(tmp_path / name, np.ones((9, 9)))
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "deblur", "restore", ".", "--psf", "disk:1"]
    result = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")
    assert len(list(tmp_path.glob("*-deblurred.npy"))) == 2


def test_a_damaged_or_full_cache_only_costs_a_compilation(tmp_path, monkeypatch):
    source = tmp_path / "module.py"
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def call(step):
        """Return the kernel's answer, and whether it came from the cache."""
        text = f"from deblur._jit import kernel\n@kernel\ndef add(x):\n    return x + {step}\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        spec = importlib.util.spec_from_file_location("module", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "module", module)
        spec.loader.exec_module(module)
        return module.add(1), bool(module.add.stats.cache_hits)

    assert [call(1), call(1)] == [(2, False), (2, True)]
    for pattern in "*.nbi", "*.nbc":
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert [call(1), call(1)] == [(2, False), (2, True)]

    def no_room(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_room)
    assert [call(10), call(10)] == [(11, False), (11, False)]  # And never the older kernel.


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("3:cpu,cpuacct:/docker/x", {"cpu/cpu.cfs_quota_us": 4, "cpu/cpu.cfs_period_us": 1}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_cores_follow_the_quota(tmp_path, monkeypatch, groups, files, expected):
    for name, text in (files | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path / "groups")
    monkeypatch.setattr(cores, "_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.available_cores() == expected


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_masked_dask_array_restores_as_the_same_array_in_memory(dtype):
    pixels = PICTURE.astype(dtype)
    pixels[10:16, 10:16] = -9999
    eager = restore(np.ma.masked_equal(pixels, -9999), gaussian_psf(1)).image
    masked = dask.array.ma.masked_equal(dask.array.from_array(pixels, chunks=16), -9999)
    np.testing.assert_allclose(restore(masked, gaussian_psf(1)).image.compute(), eager, atol=0.01)


def test_losing_the_last_worker_is_a_warning_and_the_work_goes_on(tmp_path):
    np.save(tmp_path / "in.npy", PICTURE)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:

        class Loser(Listener):
            lost, warnings = False, list[str]()

            def progress(self, done, total):
                if not self.lost:
                    self.lost = True
                    cluster.scale(0)
                    while cluster.scheduler.workers or cluster.workers:
                        time.sleep(0.01)

            def warn(self, line):
                self.warnings.append(line)
                cluster.scale(1)

        request = Options(psf="disk:1", scheduler=cluster.scheduler_address)
        pool = ThreadPoolExecutor(1)
        run = pool.submit(restore_files, [Path(tmp_path / "in.npy")], None, request, Loser())
        assert len(run.result(timeout=120).written) == 1
        pool.shutdown()
    assert "lost its last worker" in Loser.warnings[0]
