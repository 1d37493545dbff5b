"""A result looks as its input does in other programs: as upright, as bright and as neutral."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from cameras import save_dng, save_heif
from PIL import Image
from skimage import color

from deblur.files.picture import Page, Picture
from deblur.files.reading import read_picture
from deblur.files.samples.mosaic import looks_like_mosaic
from deblur.files.writing import write_picture

XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_bottom_up_fits_is_flipped_for_other_formats_only(restored, grey):
    fits.writeto("in.fits", grey, fits.Header([("ROWORDER", "BOTTOM-UP")]))
    for source, name in ("in.fits", "out.png"), ("in.fits", "out.fits"), ("out.png", "back.fits"):
        restored(source, "--psf", "none", "-o", name)
    np.testing.assert_array_equal(Image.open("out.png"), grey[::-1])
    np.testing.assert_array_equal(fits.getdata("out.fits"), grey)
    orders = [fits.getval(name, "ROWORDER") for name in ("out.fits", "back.fits")]
    assert orders == ["BOTTOM-UP", "TOP-DOWN"]


@pytest.mark.parametrize("kind", ["heic", "avif"])
def test_an_orientation_in_exif_alone_is_applied(rgb, kind):
    exif, path = Image.Exif(), Path(f"in.{kind}")
    exif.update({271: "Maker", 275: 6})  # Encoders move tag 274 into the container.
    save_heif(path, Image.fromarray(rgb), exif=exif.tobytes())
    path.write_bytes(path.read_bytes().replace(*(struct.pack(">HHI", n, 3, 1) for n in (275, 274))))
    np.testing.assert_allclose(read_picture(path).pages[0].colour * 1.0, np.rot90(rgb, -1), atol=3)


def test_stale_xmp_does_not_turn_a_heic(rgb):
    warnings = write_picture(Path("out.heic"), Picture([Page(rgb)], "JPEG", xmp=XMP))
    assert pillow_heif.open_heif("out.heic").size == (48, 32)
    assert "orientation" in warnings[0]


def test_a_heic_may_have_a_trailer(rgb):
    save_heif(path := Path("in.heic"), Image.fromarray(rgb))
    path.write_bytes(path.read_bytes() + b"a phone's own notes")
    assert read_picture(path).pages[0].colour.shape == rgb.shape


def test_a_star_restored_far_past_one_does_not_change_the_scale(restored):
    y, x = np.mgrid[-20:20, -20:20]
    light = 400 + 6e4 * np.exp(-(x * x + y * y) / 8)
    fits.writeto("in.fits", (np.random.default_rng(0).poisson(light) / 65535).astype("f4"))
    assert "far brighter" in restored("in.fits", "--psf", "gaussian:1.9", "-o", "out.png").err
    assert np.median(Image.open("out.png")) == pytest.approx(400, rel=0.1)


def developed(light, *tags, **options):
    save_dng("in.dng", light, more=list(tags), **options)
    picture = read_picture(Path("in.dng"))
    colour = picture.pages[0].colour / 65535
    return color.rgb2xyz(colour)[..., 1], replace(picture, pages=[Page(colour)])


def opcodes(tag, *listed):
    parts = (struct.pack(">4I", code, 0x01030000, 0, len(body)) + body for code, body in listed)
    data = struct.pack(">I", len(listed)) + b"".join(parts)
    return tag, 7, len(data), data


@pytest.mark.parametrize("top", [16383, 13600, 10000])
def test_blown_highlights_are_white_wherever_the_sensor_clips(top):
    light = np.ones((40, 60, 3)) * np.where(np.arange(60) < 30, 0.2, 3)[:, None]
    light += np.random.default_rng(0).normal(0, 2e-4, light.shape)
    colour = developed(light, top=top)[1].pages[0].colour
    assert colour[:, 40:].min() > 0.99
    assert np.ptp(colour[5:-5, 5:20]) < 0.01


def test_a_linear_dng_reaches_white():
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (50714, "H", 3, (2048,) * 3), (50717, "H", 1, 16383)]
    counts = np.full((32, 32, 3), 16383, "u2")
    tifffile.imwrite("in.dng", counts, photometric=34892, planarconfig="contig", extratags=tags)
    assert read_picture(Path("in.dng")).pages[0].colour.min() > 65000


def test_a_bright_picture_that_does_not_clip_keeps_its_exposure():
    light = np.random.default_rng(0).normal(0.85, 0.005, (40, 60, 3))
    assert np.median(developed(light)[0]) == pytest.approx(0.85, abs=0.005)
    assert np.median(developed(np.full((40, 60, 3), 0.6))[0]) == pytest.approx(0.6, abs=0.005)


def test_gain_maps_and_vignettes_even_out_a_wall():
    y, x = np.mgrid[:40, :60]
    maps = [
        (9, struct.pack(">10I4dI2f", row, column, 40, 60, 0, 1, 2, 2, 1, 2, 1, 1, 0, 0, 1, 1, 3))
        for row, column in np.ndindex(2, 2)  # One for each filter, as phones write them.
    ]
    vignette = 3, struct.pack(">7d", 2, 0, 0, 0, 0, 0.5, 0.5)
    squared = ((y - 19.5) ** 2 + (x - 29.5) ** 2) / (19.5**2 + 29.5**2)
    for tag, shading in (
        (opcodes(51009, *maps), 1 + 2 * (x + 0.5) / 60),
        (opcodes(51022, vignette, (1, bytes(68))), 1 + 2 * squared),
    ):
        wall, picture = developed(np.dstack([0.4 / shading] * 3), tag)
        np.testing.assert_allclose(wall, 0.4, atol=0.004)
    assert "distortion" in picture.dropped[0]


@pytest.mark.parametrize("orientation", [1, 6])
def test_the_default_crop_is_applied_before_the_turn(rgb, orientation):
    crop = (50719, "H", 2, (6, 2)), (50720, "2I", 2, (40, 1, 26, 1))
    whole, part = developed(rgb / 600)[0], developed(rgb / 600, *crop, orientation=orientation)[0]
    np.testing.assert_array_equal(part, np.rot90(whole[2:28, 6:46], -(orientation == 6)))


@pytest.mark.parametrize("filters", ["GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG", "RRGGRRGGGGBBGGBB"])
def test_wider_mosaics_are_noticed(grey, filters):
    side = int(len(filters) ** 0.5)
    cell = np.reshape([{"R": 0.55, "G": 1, "B": 0.4}[name] for name in filters], (side, side))
    gains = np.tile(cell, (13, 13))[1:33, 1:49]
    assert looks_like_mosaic(Page((grey * gains)[..., None]))
    assert not looks_like_mosaic(Page((grey * gains[:1])[..., None]))  # Stripes.
