import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy.io import savemat

from deblur import disk_psf, gaussian_psf, motion_psf
from deblur.files.axes import Spacing
from deblur.files.psf.storage import read_psf
from deblur.files.psf.text import parse_text
from deblur.imaging.psf.spec import parse_spec
from deblur.limits import Limits

LIMITS = Limits(side=200)
KERNEL = np.array([[0, 10, 5], [20, 80, 30], [0, 45, 10]], np.uint8)
SIZES = st.floats(0.01, 20)


@given(SIZES, st.integers(1, 30), st.floats(-720, 720), st.sampled_from(["", " "]))
def test_a_spec_gives_the_library_psf(size, side, angle, blank):
    for spec, expected in {
        f"gaussian:{blank}{size}": gaussian_psf(size),
        f"Gaussian:{size},{blank}{side}": gaussian_psf(size, side),
        f"DISK{blank}:{size}": disk_psf(size),
        f"motion:{size},{blank}{angle}": motion_psf(size, angle),
    }.items():
        np.testing.assert_array_equal(parse_spec(spec, LIMITS), expected)


@given(
    st.sampled_from(["gaussian:", "disk:", "motion:", ""]),
    st.text() | st.lists(st.floats().map(str), max_size=3).map(",".join),
)
def test_any_spec_gives_a_psf_or_one_line_that_names_it(kind, rest):
    try:
        psf = parse_spec(kind + rest, LIMITS)
    except ValueError as error:
        assert str(error).startswith("--psf")
        assert "\n" not in str(error)
    else:
        assert psf.sum() == pytest.approx(1)
        assert psf.min() >= 0


@given(
    matrix=arrays(
        float, array_shapes(min_dims=2, max_dims=2, min_side=3), elements=st.floats(0, 99)
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", ", .", "   ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    title=st.sampled_from(["", "PSF, 5 µm bead; 100x\n", "# 3 3\n", "a,b,c\n", "\n\n", "sep=;\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    form=st.sampled_from([".6f", ".8e"]),
)
def test_any_table_reads_back(matrix, style, encoding, title, newline, form):
    lines = [
        style[:-1].join(format(v, form).replace(".", style[-1]) for v in row) for row in matrix
    ]
    data = (title + newline.join(lines) + newline).encode(encoding)
    np.testing.assert_allclose(parse_text(data, LIMITS), matrix, atol=1e-6)


@given(st.binary() | st.text('01 ,.;\t\n-e"#a').map(str.encode))
def test_any_bytes_give_a_matrix_or_a_value_error(data):
    with contextlib.suppress(ValueError):
        assert parse_text(data, LIMITS).ndim == 2


@pytest.mark.parametrize(
    "text",
    [
        '"0,5","1,5"\n"2,5","3"',
        ",0,1\n0,0.5,1.5\n1,2.5,3",
        ";;\n;0,5;1,5;\n;2,5;3;\n;;",
        "0,5 1,5\n2,5 3",
    ],
)
def test_spreadsheet_and_data_frame_exports(text):
    np.testing.assert_array_equal(parse_text(text.encode(), LIMITS), [[0.5, 1.5], [2.5, 3]])


TAPS = [[0.5, 1.5, 0.25], [2.5, 3, 0.5], [0.5, 1.25, 0]]


@pytest.mark.parametrize(
    ("top", "side", "comma"),
    [
        (" ,X0,X1,X2", "1 2 3", ","),  # ImageJ
        (" ,Label,X0,X1,X2", "1,Y0 2,Y1 3,Y2", ","),
        ('"","V1","V2","V3"', '"1" "2" "3"', ","),  # R
        ('"V1" "V2" "V3"', '"1" "2" "3"', " "),
        ("[,1] [,2] [,3]", "[1,] [2,] [3,]", " "),
        ("   0 1 2", "0 1 2", " "),  # pandas, printed
        ("row;a;b;c", "7 8 9", ";"),
        (",1,2,3", "1 2 3", ","),
        ("y/x\t-0.1\t0\t0.1", "-0.1 0 0.1", "\t"),
        ("", "1 2 3", ","),
        ("", "-1 0 1", " "),
        ("1,2,3", "", ","),
    ],
)
def test_row_and_column_numbers_are_not_taps(top, side, comma):
    starts = [[label] for label in side.split()] or [[]] * 3
    lines = [comma.join([*start, *map(str, row)]) for start, row in zip(starts, TAPS, strict=True)]
    np.testing.assert_array_equal(parse_text("\n".join([top, *lines]).encode(), LIMITS), TAPS)


def test_row_numbers_may_stand_on_the_right():
    lines = [",".join(map(str, [*row, number])) for number, row in enumerate(TAPS, 1)]
    np.testing.assert_array_equal(parse_text("\n".join(lines).encode(), LIMITS), TAPS)


def test_a_list_of_points_and_a_kernel_that_happens_to_count():
    points = [f"{x},{y},{TAPS[y][x]}" for x in range(3) for y in range(3)]
    text = "\n".join(["x,y,value", *points])
    np.testing.assert_array_equal(parse_text(text.encode(), LIMITS), TAPS)
    np.testing.assert_array_equal(parse_text(b"1,2,1\n2,4,2\n3,1,0", LIMITS)[:, 0], [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 values"),
        ("1,O,3\n4,5,6\n", "line 1: 'O'"),
        ("1,2,3\n4,,6\n", "line 2"),
        ("#DIV/0!,2,3\n4,5,6\n", "line 1"),
        ("0,25\n0,5\n0,25\n", "ambiguous"),
        ("1,234;567\n890;12\n", "ambiguous"),
        ("1.5;2,5\n1;1\n", "mixes"),
        ("".join(f"{n},4,9,4\n" for n in range(1, 8)), "first column counts"),
        ("dear diary\n", "not a picture"),
    ],
)
def test_unclear_tables_name_the_cause(text, words):
    with pytest.raises(ValueError, match=words):
        parse_text(text.encode(), LIMITS)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("k.png", lambda path: Image.fromarray(KERNEL).save(path)),
        ("k.webp", lambda path: Image.fromarray(KERNEL).save(path, lossless=True)),
        ("k.tif", lambda path: Image.fromarray(KERNEL.astype("f4")).save(path)),
        ("k.npy", lambda path: np.save(path, KERNEL)),
        ("k.mat", lambda path: savemat(path, {"k": KERNEL, "sigma": 2.0, "note": "bead"})),
        ("old.mat", lambda path: savemat(path, {"k": KERNEL * 1.0}, format="4")),
        ("ascii.mat", lambda path: np.savetxt(path, KERNEL)),
        ("k.csv", lambda path: np.savetxt(path, KERNEL, "%d", ",")),
    ],
)
def test_every_kind_of_file_gives_the_same_psf(tmp_path, name, save):
    save(tmp_path / name)
    given = read_psf(str(tmp_path / name), LIMITS)
    np.testing.assert_allclose(given.matched(Spacing()).kernel, KERNEL / KERNEL.sum())
    assert given.notes == ()
    with pytest.raises(ValueError, match="--max-psf-size"):
        read_psf(str(tmp_path / name), Limits(side=2))


def test_a_mat_file_with_two_matrices_names_them(tmp_path):
    savemat(tmp_path / "k.mat", {"first": KERNEL, "second": KERNEL})
    with pytest.raises(ValueError, match=r"k\.mat.*first, second"):
        read_psf(str(tmp_path / "k.mat"), LIMITS)
