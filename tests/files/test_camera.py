"""AVIF, HEIC and camera raw, and the formats that are refused by name."""

import io
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from cameras import XYZ_TO_SRGB, save_dng, save_heif
from helpers import psnr
from PIL import Image, ImageCms, ImageOps
from scipy.ndimage import gaussian_filter
from skimage import color, data

from deblur.files.reading import read_picture
from deblur.limits import Limits

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("orientation", [1, 2, 6, 7])
@pytest.mark.parametrize("kind", ["avif", "heic"])
def test_orientation_profile_and_exif_carry_over(restored, rgb, kind, orientation):
    exif, image = Image.Exif(), Image.fromarray(rgb)
    exif.update({271: "Maker", 274: orientation})
    save_heif(f"in.{kind}", image, exif=exif.tobytes(), icc_profile=PROFILE)
    image.getexif()[274] = orientation
    upright = np.asarray(ImageOps.exif_transpose(image))
    np.testing.assert_allclose(
        read_picture(Path(f"in.{kind}")).pages[0].colour * 1.0, upright, atol=3
    )
    assert restored(f"in.{kind}").err == ""
    name = f"in-deblurred.{kind}"
    result = Image.open(name) if kind == "avif" else pillow_heif.open_heif(name).to_pillow()
    assert result.info["icc_profile"] == PROFILE
    assert (result.getexif()[271], result.getexif().get(274, 1)) == ("Maker", 1)
    np.testing.assert_allclose(np.asarray(result, int), upright, atol=25)


@pytest.mark.parametrize("kind", ["avif", "heic"])
def test_ten_bits_are_kept(restored, rgb, kind):
    deep = rgb.astype("u2") * 4 + rgb[::-1] % 4
    if kind == "avif":
        Path("in.avif").write_bytes(imagecodecs.avif_encode(deep, 100, bitspersample=10, speed=10))
    else:
        options = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}
        pillow_heif.encode("RGB;10", (48, 32), deep.tobytes(), "in.heic", **options)
    (page,) = read_picture(Path(f"in.{kind}")).pages
    np.testing.assert_allclose(page.colour, deep / 1023 * 65535, atol=1)
    assert restored(f"in.{kind}").err == ""
    (page,) = read_picture(Path(f"in-deblurred.{kind}")).pages
    assert len(np.unique(page.colour)) > 256
    np.testing.assert_allclose(page.colour / 257, rgb, atol=25)


@pytest.mark.parametrize("kind", ["avif", "heic"])
@pytest.mark.parametrize("mode", ["L", "RGBA"])
def test_grey_and_alpha(restored, rgb, kind, mode):
    image = Image.fromarray(np.dstack([rgb, rgb[..., 0]])).convert(mode)
    save_heif(f"in.{kind}", image)
    restored(f"in.{kind}")
    (page,) = read_picture(Path(f"in-deblurred.{kind}")).pages
    np.testing.assert_allclose(page.colour[..., 0] * 1.0, np.atleast_3d(image)[..., 0], atol=25)
    assert (page.alpha is None) == (mode == "L")


def test_colour_codes_become_a_profile_or_a_warning(restored, rgb):
    Path("p3.avif").write_bytes(imagecodecs.avif_encode(rgb, speed=10, primaries=12, transfer=13))
    Path("pq.avif").write_bytes(imagecodecs.avif_encode(rgb, speed=10, primaries=9, transfer=16))
    assert restored("p3.avif", "-o", "p3.png").err == ""
    profile = ImageCms.ImageCmsProfile(io.BytesIO(Image.open("p3.png").info["icc_profile"]))
    # Display P3's red, adapted to D50.
    assert profile.profile.red_colorant[0] == pytest.approx((0.515, 0.241, -0.001), abs=0.002)
    assert "HDR" in restored("pq.avif", "-o", "pq.png").err
    assert restored("pq.avif").err == ""
    assert b"nclx\0\x09\0\x10" in Path("pq-deblurred.avif").read_bytes()


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (6, -1)])
def test_raw_is_restored_in_linear_light_and_written_as_srgb(restored, orientation, turns):
    scene = data.astronaut()[60:156, 170:290] / 255
    light = color.rgb2xyz(scene) @ np.reshape(XYZ_TO_SRGB, (3, 3)).T
    save_dng("in.dng", gaussian_filter(light, (2, 2, 0)).clip(0, 1), orientation)
    restored("in.dng", "--psf", "gaussian:2")
    with tifffile.TiffFile("in-deblurred.tif") as tiff:
        result, tags = tiff.asarray(), tiff.pages[0].tags
        profile = ImageCms.ImageCmsProfile(io.BytesIO(tiff.pages[0].iccprofile))
        assert (tags[271].value, tags.valueof(274, 1), result.dtype) == ("Maker", 1, np.uint16)
        assert tags[34665].value == {"ISOSpeedRatings": 800}
    assert "sRGB" in ImageCms.getProfileDescription(profile)
    truth, (developed,) = np.rot90(scene, turns), read_picture(Path("in.dng")).pages
    np.testing.assert_allclose(result.mean(axis=(0, 1)) / 65535, truth.mean(axis=(0, 1)), atol=0.01)
    assert psnr(result / 65535, truth) > psnr(developed.colour / 65535, truth) + 3
    restored("in.dng", "--psf", "gaussian:2", "--linear", "-o", "linear.tif")
    assert Path("linear.tif").read_bytes() == Path("in-deblurred.tif").read_bytes()


@pytest.mark.parametrize("name", ["in.avif", "in.heic", "in.dng"])
def test_limits_and_truncation(tmp_path, rgb, name):
    path = tmp_path / name
    save_dng(path, rgb / 255) if name == "in.dng" else save_heif(path, Image.fromarray(rgb))
    with pytest.raises(ValueError, match="--max-pixels"):
        read_picture(path, Limits(32 * 48 - 1))
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="truncated"):
        read_picture(path)


def test_without_the_extra_one_line_names_it(refuses, monkeypatch, rgb):
    save_dng("in.dng", rgb / 255)
    save_heif("in.heic", Image.fromarray(rgb))
    Path("in.cr3").write_bytes(b"\0\0\0\x18ftypcrx " + bytes(99))
    for module in "rawpy", "pillow_heif":
        monkeypatch.setitem(sys.modules, module, None)
    for name in "in.dng", "in.heic", "in.cr3":
        refuses("[camera]", "restore", name)


@pytest.mark.parametrize(
    "options", [{"bitspersample": 12}, {"bitspersample": 12, "lossless": True}]
)
def test_a_deep_jpeg_is_read(restored, grey, options):
    Path("in.jpg").write_bytes(imagecodecs.jpeg8_encode(grey.astype("u2") * 16, 99, **options))
    assert "12 bits" in restored("in.jpg").err
    np.testing.assert_allclose(np.asarray(Image.open("in-deblurred.jpg"), int), grey, atol=25)


def patched_tiff(tag, value):
    def save(path, pixels):
        tifffile.imwrite(path, pixels)
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages[0].tags[tag].overwrite(value)

    return save


def bmp_around_png(path, pixels):
    body = imagecodecs.png_encode(pixels)
    header = struct.pack("<IiiHHII16x", 40, 48, 32, 1, 0, 5, len(body))
    path.write_bytes(b"BM" + struct.pack("<I4xI", 54 + len(body), 54) + header + body)


@pytest.mark.parametrize(
    ("words", "save"),
    [
        ("GIF", lambda path, pixels: Image.fromarray(pixels).save(path, "GIF")),
        ("Netpbm", lambda path, pixels: Image.fromarray(pixels).save(path, "PPM")),
        ("JPEG 2000", lambda path, pixels: path.write_bytes(imagecodecs.jpeg2k_encode(pixels))),
        ("JPEG-LS", lambda path, pixels: path.write_bytes(imagecodecs.jpegls_encode(pixels))),
        ("complex", lambda path, pixels: tifffile.imwrite(path, pixels * 1j)),
        ("Bayer", lambda path, pixels: tifffile.imwrite(path, pixels, photometric="cfa")),
        ("not supported", patched_tiff(259, 32809)),
        ("not supported", patched_tiff(259, 40000)),
        ("not supported", patched_tiff(262, 32844)),
        ("not supported", bmp_around_png),
    ],
)
def test_a_valid_file_of_another_kind_is_named_and_not_called_damaged(tmp_path, grey, words, save):
    save(tmp_path / "a", grey)
    with pytest.raises(ValueError, match=words) as error:
        read_picture(tmp_path / "a")
    assert "damaged" not in str(error.value).removeprefix(str(tmp_path))


@pytest.mark.parametrize("kind", ["WEBP", "JPEG", "BMP", "AVIF", "PNG", "TIFF"])
def test_pillow_s_own_limit_does_not_apply(tmp_path, monkeypatch, rgb, kind):
    Image.fromarray(rgb).save(tmp_path / "a", kind)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert read_picture(tmp_path / "a").pages[0].colour.shape == rgb.shape


def test_a_folder_run_names_and_counts_what_it_cannot_read(cli, tmp_path, rgb):
    (tmp_path / "in").mkdir()
    for name in "a.gif", "a.tif", "b.tga":
        Image.fromarray(rgb).save(f"in/{name}")
    (tmp_path / "in/notes.txt").write_text("not a picture")
    result = cli("restore", "in", "--psf", "gaussian:1")
    assert result.code == 1
    assert "GIF files are not supported" in result.err
    assert result.err.splitlines()[-1].endswith(
        "1 restored, 0 skipped, 2 failed: in/a.gif, in/b.tga"
    )
