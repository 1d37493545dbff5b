import csv
import os
import shutil
from dataclasses import replace

import imageio.v3 as iio
import numpy as np
import pytest
from helpers import ROOT, SHARED, needs_shared, psnr, python

from deblur.experiment.runs import model
from deblur.experiment.settings import SolverSettings
from deblur.experiment.trial import Setup
from deblur.optim import solve


@pytest.fixture
def small(tmp_path):
    iio.imwrite(tmp_path / "small.png", iio.imread(ROOT / "images/camera.png")[40:88, 90:154])
    return "small.png"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_script_runs_from_any_folder(tmp_path):
    result = python(ROOT / "scripts/deblur.py", "--noise", "0.02", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "1-D Gaussian" in result.stdout
    assert "paper" not in result.stdout
    table, folder = rows(tmp_path / "outputs/results.csv"), tmp_path / "outputs/noise-0.02"
    columns = "noise solver time nnz bxnnz iterations psnr objective residual converged"
    assert list(table[0]) == columns.split()
    assert [row["solver"] for row in table] == ["pgssn0", "pgssnq", "pgipn"]
    with np.load(folder / "arrays.npz") as arrays:
        for row in table:
            x = arrays[row["solver"]]
            assert float(row["psnr"]) == pytest.approx(psnr(x, arrays["original"]))
            assert int(row["nnz"]) == np.count_nonzero(x)
            assert int(row["bxnnz"]) == np.count_nonzero(np.diff(x.T.ravel()))
        for name, x in arrays.items():
            assert (x.shape, x.dtype) == ((256, 256), np.float64)
            assert np.abs(iio.imread(folder / f"{name}.png") - x.clip(0, 1) * 255).max() <= 0.5
    assert iio.imread(folder / "comparison.png").std() > 0
    assert iio.imread(folder / "convergence.png").std() > 0


def test_a_seed_gives_the_same_figures_whatever_else_runs(cli, small, tmp_path):
    common = ("compare", "--image", small, "--solvers", "pgssn0", "pg")
    assert cli(*common, "--noise", 0.01, 0.03, "--out", "a").code == 0
    assert cli(*common, "--noise", 0.03, "--out", "b").code == 0
    assert cli(*common, "--noise", 0.03, "--out", "c", "--seed", 1).code == 0
    a, b, c = ([r["objective"] for r in rows(tmp_path / f / "results.csv")] for f in "abc")
    assert a[2:] == b != c
    assert (tmp_path / "a/psnr-vs-noise.png").exists()


def test_the_solver_flags_reach_the_solver(cli, small, tmp_path):
    def run(solver, *flags):
        assert cli("compare", "--image", small, "--solvers", solver, *flags).code == 0
        return rows(tmp_path / "outputs/results.csv")[0]

    flags = "--step-rule", "bb", "--damping", 0.7, "--tolerance", 1e-9
    row = run("pgssn0", *flags)
    with np.load(tmp_path / "outputs/noise-0.02/arrays.npz") as arrays:
        blurred = arrays["blurred"]
    method = replace(SolverSettings().method("pgssn0", blurred.size), damping=0.7)
    problem = *model(blurred, Setup(), 0.02, "pgssn0"), np.zeros(blurred.size)
    expected = solve(*problem, method, step_rule="bb", tolerance=1e-9)
    assert int(row["iterations"]) == expected.iterations
    assert float(row["objective"]) == pytest.approx(expected.objective)
    assert 1e-4 < float(run("fista", "--tolerance", 0.01)["residual"]) <= 0.01


def test_bad_solver_flags(refuses):
    for flag, value in ("--damping", 0), ("--tolerance", "nan"), ("--step-rule", "long"):
        refuses(flag, "compare", flag, value)


def test_no_picture_of_another_solver_is_left(cli, small, tmp_path):
    out = tmp_path / "outputs"
    assert cli("compare", "--image", small, "--noise", 0.01, 0.02, "--solvers", "pgipn").code == 0
    (out / "noise-0.02/mine.png").touch()
    shutil.copy(tmp_path / small, out / "noise-0.01/pg.png")
    result = cli(
        "compare", "--image", out / "noise-0.01/pg.png", "--solvers", "fista", "--damping", 1
    )
    assert "--damping has no effect" in result.err
    pictures = {path.relative_to(out).as_posix() for path in out.rglob("*.png")}
    assert {"noise-0.02/fista.png", "noise-0.02/mine.png", "noise-0.01/pg.png"} <= pictures
    assert not [name for name in pictures if "pgipn" in name or "psnr" in name]
    assert (out / "noise-0.01/arrays.npz").exists()


@needs_shared
def test_the_paper_is_shown_beside_its_picture(cli):
    result = cli("compare", "--image", SHARED / "cameraman.tif", "--solvers", "pgipn")
    assert "63412" in result.out


@pytest.mark.parametrize("noise", ["-0.1", "-1e-3", "nan", "inf", "lots"])
def test_bad_noise(refuses, noise):
    refuses(["--noise", noise], "compare", "--noise", noise)


def test_bad_pictures_and_folders(refuses, small, tmp_path):
    (tmp_path / "notes.png").write_text("not a picture")
    refuses("notes.png", "compare", "--image", "notes.png")
    refuses("absent.png", "compare", "--image", "absent.png")
    refuses(["notes.png/out", "cannot write"], "compare", "--out", "notes.png/out")
    refuses("--size", "compare", "--image", small, "--size", 99)


def test_results_never_replace_the_input(cli, refuses, small):
    assert cli("compare", "--image", small, "--solvers", "pgipn").code == 0
    refuses("replace", "compare", "--image", "outputs/noise-0.02/blurred.png")


def test_help_imports_no_numerics():
    result = python("-X", "importtime", ROOT / "scripts/deblur.py", "--help")
    assert "--noise" in result.stdout
    assert "numba" not in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_work_in_a_read_only_install(tmp_path, home_is_writable):
    shutil.copytree(ROOT / "deblur", tmp_path / "deblur", ignore=lambda *_: ["__pycache__"])
    # A file in the cache folder's place stops even root from writing there.
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = "from deblur.optim.penalties.runs import *; print(Runs(np.ones(3)).lengths)"
    result = python("-c", code, cwd=tmp_path, env=environment)
    assert result.stdout.strip() == "[3]", result.stderr
    assert any(tmp_path.rglob("*.nbi")) == home_is_writable


def test_a_2d_blur_gains_a_row_for_restore(cli, refuses, small, tmp_path):
    result = cli("compare", "--image", small, "--blur", "2d")
    scores = {row["solver"]: float(row["psnr"]) for row in rows(tmp_path / "outputs/results.csv")}
    assert "2-D Gaussian" in result.out
    assert list(scores) == ["pgssn0", "pgssnq", "pgipn", "restore"]
    assert max(scores, key=scores.get) == "restore"
    refuses("--blur 2d", "compare", "--solvers", "restore")


@pytest.mark.skipif(os.name != "posix", reason="needs colons in a file's name")
def test_a_path_stays_text(cli, small):
    flags = "--solvers", "restore", "--blur", "2d", "--size", 3
    assert "[b]a:smile:b" in cli("compare", "--image", small, *flags, "--out", "[b]a:smile:b").out
