"""PSFs that are stored in another way than as a matrix about its middle."""

from itertools import permutations

import numpy as np
import pytest
from astropy.io import fits
from helpers import SHARED, needs_shared
from PIL import Image

from deblur import disk_psf, gaussian_psf, motion_psf, restore, restore_file
from deblur.files.axes import Spacing
from deblur.files.psf.storage import read_psf, read_psf_channels, write_psf
from deblur.files.psf.text import parse_text
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.placement import unwrapped
from deblur.limits import Limits

SKEW = np.array([[0, 1, 0], [0, 6, 3], [4, 2, 0]]) / 16
BALL = np.einsum("z,yx->zyx", gaussian_psf(1.5, 13)[6], gaussian_psf(1.2, 13))
LIMITS = Limits(side=200)


def kernel_of(samples):
    given = read_psf(samples, LIMITS)
    return given.matched(Spacing()).kernel, " ".join(given.notes + given.warnings)


@pytest.mark.parametrize(
    "psf",
    [
        gaussian_psf(1, 5),
        gaussian_psf(2, 32),
        disk_psf(4),
        motion_psf(9, 30),
        np.pad(motion_psf(9, 0), 8),
        np.pad(SKEW, 6),
        BALL,
    ],
)
def test_fft_order_is_undone(psf):
    kernel, said = kernel_of(np.fft.ifftshift(psf))
    np.testing.assert_allclose(kernel, prepare_psf(psf, psf.ndim), atol=1e-12)
    assert "FFT" in said
    assert kernel_of(psf)[1] == ""


def test_noisy_spots_away_from_the_middle_are_not_fft_order():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:48, :48]
    for count in [1, 6] * 50:
        spots = (
            np.exp(-((y - r) ** 2 + (x - c) ** 2) / 6) for r, c in rng.uniform(3, 45, (count, 2))
        )
        assert unwrapped(rng.poisson(100 + 300 * sum(spots)))[1] is None


def test_fft_order_along_some_axes():
    for axes in 0, (1, 2):
        np.testing.assert_allclose(kernel_of(np.fft.ifftshift(BALL, axes))[0], prepare_psf(BALL, 3))


@needs_shared
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_real_shakes_are_unwrapped_only_when_wrapped(number):
    psf = np.load(SHARED / f"levin{number}.npy")
    assert kernel_of(psf)[1] == ""
    np.testing.assert_allclose(kernel_of(np.fft.ifftshift(psf))[0], prepare_psf(psf))


@pytest.mark.parametrize(
    "psf",
    [
        [[6, 0, 0, 0, 0, 0, 4]],  # A ghost.
        [[9, 4, 3, 2, 2, 2, 3, 4, 9]],  # A vibration.
        [[0] * 12 + list(range(13, 0, -1))],  # A trail from the centre.
        np.eye(7),
        np.ones((4, 4)),
        np.pad(gaussian_psf(1), ((4, 0), (0, 0))),
    ],
)
def test_kernels_whose_place_may_be_meant_are_kept(psf):
    kernel, said = kernel_of(psf)
    np.testing.assert_array_equal(kernel, prepare_psf(psf))
    assert said == ""


@pytest.mark.parametrize(
    ("psf", "pads", "words"),
    [
        (gaussian_psf(1), ((0, 20), (24, 0)), "-10 rows and +12 columns"),
        (BALL, ((10, 0), (0, 0), (0, 0)), "+5 planes"),
    ],
)
def test_a_psf_far_off_centre_is_centred(psf, pads, words):
    kernel, said = kernel_of(np.pad(psf, pads))
    np.testing.assert_allclose(kernel, prepare_psf(psf, psf.ndim))
    assert words in said


def test_restore_reads_arrays_alike(rgb):
    def restored(psf, picture=rgb):
        return restore(picture, psf, workers=1, method="richardson-lucy", iterations=2).image

    psf = np.pad(SKEW, 2)
    right = restored(psf)
    for same in psf[..., None], np.dstack([psf, 2 * psf, psf]):
        np.testing.assert_allclose(restored(same), right, atol=0.01)
    with pytest.warns(UserWarning, match="FFT"):
        np.testing.assert_allclose(restored(np.fft.ifftshift(psf)), right, atol=0.01)
    with pytest.raises(ValueError, match="3 channels that differ"):
        restored(np.dstack([psf, psf.T, psf]))
    with pytest.warns(UserWarning, match="SIGMA 1 and SIZE 5"):
        restored("gaussian:1,5")


def test_restore_undoes_a_shift_that_it_is_given():
    picture, shift = np.pad([[200.0]], 16) + 10, np.pad([[1]], ((0, 0), (12, 0)))
    with pytest.warns(UserWarning, match=r"\+6 columns, which shifts"):
        result = restore(picture, shift, workers=1, method="richardson-lucy", iterations=2)
    assert result.image[16].argmax() == 10


def test_a_saved_estimate_keeps_its_place(tmp_path):
    trail = np.array([[0] * 20 + [30.0] * 2 + [1] * 29])  # Its centroid is in the middle.
    for name in "psf.npy", "psf.png":
        write_psf(tmp_path / name, trail)
        kernel, said = kernel_of(tmp_path / name)
        np.testing.assert_allclose(kernel, prepare_psf(trail), atol=1e-4)
        assert said == ""


def test_channels_on_the_last_axis_are_no_z_stack():
    psf = np.pad(SKEW, 2)
    np.testing.assert_allclose(kernel_of(psf[..., None])[0], SKEW)
    assert "averaged" in kernel_of(np.dstack([psf, psf.T, psf]))[1]
    assert kernel_of(BALL[4:9, 5:8, 5:8])[0].shape == (5, 3, 3)
    first, second = read_psf_channels(np.dstack([psf, psf.T]), LIMITS)
    np.testing.assert_array_equal([first.samples, second.samples], [psf, psf.T])


def test_a_z_stack_with_channels_is_refused(tmp_path):
    np.save(tmp_path / "psf.npy", np.stack([BALL, BALL], axis=-1))
    with pytest.raises(ValueError, match="z stack has channels"):
        read_psf(tmp_path / "psf.npy", LIMITS)


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("names", ["x y value", "Column Row counts", "dx dy z"])
@pytest.mark.parametrize("sparse", [False, True])
def test_points_in_any_order_of_columns(order, names, sparse):
    points = [(x, y, SKEW[y, x]) for y, x in np.ndindex(3, 3) if SKEW[y, x] or not sparse]
    lines = [",".join(str(line[i]) for i in order) for line in [names.split(), *points]]
    for start in "", "# ":
        np.testing.assert_array_equal(parse_text((start + "\n".join(lines)).encode(), LIMITS), SKEW)


@pytest.mark.parametrize("matrix", [SKEW, np.pad(SKEW, 1)])
def test_a_comment_that_names_the_axes_makes_no_list(matrix):
    lines = ["# rows and columns", *(" ".join(map(str, row)) for row in matrix)]
    np.testing.assert_array_equal(parse_text("\n".join(lines).encode(), LIMITS), matrix)


def test_three_decimals_are_no_thousands_beside_commas_or_coordinates():
    assert parse_text(b"1.125,12,1.125", LIMITS).tolist() == [[1.125, 12, 1.125]]
    assert parse_text(b"x y value\n10 10 1.125\n11 10 2.500", LIMITS).tolist() == [[1.125, 2.5]]


def test_points_in_depth():
    deep = np.arange(1.5, 28).reshape(3, 3, 3)
    lines = [f"{n},{deep[z, y, x]},{x},{y},{z}" for n, (z, y, x) in enumerate(np.ndindex(3, 3, 3))]
    text = "\n".join([",value,x,y,z", *lines])
    np.testing.assert_array_equal(parse_text(text.encode(), LIMITS), deep)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("".join(f"{SKEW[y, x]},{y},{x}\n" for y, x in np.ndindex(3, 3)), "title its columns"),
        ("x,y,v\n0,0,1\n0,0,2", "twice"),
        ("x,y,v\n0,0,1\n0,1e9,2\n1,1,1", "over the limit"),
        ("x,y,red,green\n0,0,1,1\n0,1,2,2", "one column of values"),
        ("213\t1.577\t213\n957\t2.600\t957", "'1.577' is ambiguous"),
    ],
)
def test_unclear_lists_are_refused(text, words):
    with pytest.raises(ValueError, match=words):
        parse_text(text.encode(), LIMITS)


@pytest.mark.parametrize(
    ("picture", "psf", "flipped"),
    [
        ("BOTTOM-UP", "TOP-DOWN", True),
        ("TOP-DOWN", "BOTTOM-UP", True),
        ("png", "BOTTOM-UP", True),
        ("BOTTOM-UP", "BOTTOM-UP", False),
        ("BOTTOM-UP", "", False),
        ("", "BOTTOM-UP", False),
        ("png", "", False),
        ("BOTTOM-UP", "png", None),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_psf_takes_the_pictures_row_order(tmp_path, grey, picture, psf, flipped):
    def saved(name, order, samples):
        if order == "png":
            Image.fromarray(samples).save(tmp_path / name, "PNG")
        else:
            fits.writeto(tmp_path / name, samples, fits.Header([("ROWORDER", order)] * bool(order)))
        return tmp_path / name

    kernel = saved("psf", psf, (SKEW * 16).astype("u1"))
    quick = {"method": "richardson-lucy", "iterations": 1, "workers": 1}
    result = restore_file(saved("in", picture, grey), tmp_path / "out.npy", psf=kernel, **quick)
    np.testing.assert_allclose(result.psf, SKEW[::-1] if flipped else SKEW)
    assert ("mirror" in " ".join(result.warnings)) == (flipped is None)
