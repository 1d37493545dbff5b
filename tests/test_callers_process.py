"""A call leaves the process as it found it, also when calls overlap."""

import importlib.util
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numba
import numpy as np
import pytest
import tifffile
from dask.callbacks import Callback
from threadpoolctl import threadpool_info, threadpool_limits

from deblur import Blur, _jit, restore, restore_file
from deblur._quiet import ignoring_warnings
from deblur.files.reading import decoding
from deblur.imaging.arrays.threads import serial_blas

QUICK = {"method": "richardson-lucy", "iterations": 1, "workers": 1, "overwrite": True}


def overlap(hold, look):
    """Return what this thread sees while only another holds, and after it has left last."""
    mine, theirs = ExitStack(), ExitStack()
    with ThreadPoolExecutor(1) as other:
        mine.enter_context(hold())
        other.submit(lambda: theirs.enter_context(hold())).result()
        mine.close()
        during = look()
        other.submit(theirs.close).result()
    return during, look()


def test_blas_gets_its_threads_back():
    def counts():
        return [library["num_threads"] for library in threadpool_info()]

    with ThreadPoolExecutor(1) as setter:  # Whoever sets a limit owns it, until it ends.
        limit = setter.submit(threadpool_limits, 2).result()
    before = counts()
    during, after = overlap(serial_blas, counts)
    with threadpool_limits():
        limit.restore_original_limits()
    assert (min(during), after) == (1, before)


@pytest.mark.parametrize("hold", [ignoring_warnings, lambda: decoding("TIFF")])
def test_only_the_decoding_thread_is_silenced(recwarn, hold):
    def heard():
        warnings.warn(str(len(recwarn)), stacklevel=1)
        return len(recwarn)

    filters = list(warnings.filters)
    assert overlap(hold, heard) == (1, 2)
    with hold():
        assert heard() == 2
    assert warnings.filters == filters


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_dasks_callbacks_and_our_cache_are_not_shared(tmp_path):
    path, graphs = tmp_path / "in.tif", []
    stack = np.random.default_rng(0).poisson(50, (2, 16, 16)).astype("u2")
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "ZYX"})
    with Callback(start=graphs.append):
        restore_file(path, psf="disk:1", **QUICK)
    assert graphs == []
    optics = {"na": 0.8, "wavelength": 0.5, "immersion_index": 1, "pixel": 0.4, "z_step": 1}
    restore_file(path, psf="confocal", **optics, **QUICK).psf[:] = 1
    assert restore_file(path, psf="confocal", **optics, **QUICK).psf.sum() == pytest.approx(1)


@pytest.mark.parametrize("change", ["gone", "bare"])
def test_kernels_compile_when_numbas_cache_changes(monkeypatch, tmp_path, change):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    if change == "gone":
        monkeypatch.delattr("numba.core.caching.FunctionCache")
        monkeypatch.setattr("numba.core.dispatcher.FunctionCache", None)
    else:
        monkeypatch.delattr("numba.core.caching.Cache.flush")
        monkeypatch.delattr("numba.core.caching._Cache.flush")
    spec = importlib.util.spec_from_file_location("jit", _jit.__file__)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert module.kernel(lambda x: x + 1)(1) == 2


def test_blur_refuses_an_unknown_method():
    with pytest.raises(ValueError, match="'drect'"):
        Blur([[1]], (9, 9), method="drect")


def test_a_mask_is_restored_as_its_floats_are():
    mask, quick = np.pad(np.ones((40, 40), bool), 12), {"quality": "fast", "workers": 1}
    images = (restore(each, "gaussian:1", **quick).image for each in (mask, mask.astype("f4")))
    np.testing.assert_array_equal(*images)
