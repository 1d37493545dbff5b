"""Random pictures as a camera or a microscope would save them, for the judge of an estimate."""

import io
from functools import cache
from typing import NamedTuple

import numpy as np
from cases import shake
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage import color, data

from deblur import disk_psf, gaussian_psf, moffat_psf, motion_psf
from deblur.imaging.psf import Psf, prepare_psf

Random = np.random.Generator
SIDE, MARGIN = 256, 24
_WHOLE = SIDE + 2 * MARGIN
_FRAME = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
_PICTURES = (
    *("astronaut", "chelsea", "coffee", "rocket", "stereo_motorcycle", "camera") * 3,
    *("brick", "grass", "gravel", "coins", "immunohistochemistry"),
)


class Shot(NamedTuple):
    traits: list[str]
    recorded: np.ndarray
    wanted: np.ndarray
    """Both are (rows, columns, channels), with white at 255."""
    psf: Psf


@cache
def _bundled(name: str) -> np.ndarray:
    picture = getattr(data, name)()
    picture = picture[0] if isinstance(picture, tuple) else picture
    return (picture if picture.ndim == 3 else color.gray2rgb(picture)) / 255


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _blobs(rng: Random, width: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=(_WHOLE, _WHOLE)), width)
    return (field - field.mean()) / field.std()


def printed(rng: Random, sparse: bool) -> np.ndarray:
    height, sheet = int(rng.integers(10, 34)), Image.new("L", (_WHOLE, _WHOLE), 215)
    height, ink = (10 + height // 3, int(rng.integers(35, 130))) if sparse else (height, 35)
    for top in range(0, _WHOLE, round((2.4 if sparse else 1.4) * height)):
        line = "".join(rng.choice(list("abcdeefghiilmnooprsttuwy     "), 70))
        ImageDraw.Draw(sheet).text((0, top), line, ink, font_size=height)
    sheet = sheet.rotate(rng.normal(0, 3), Image.Resampling.BICUBIC, fillcolor=215)
    return np.asarray(sheet)[..., np.newaxis] / 255 * rng.uniform(0.9, 1.1, 3)


def _scene(rng: Random, kind: str) -> np.ndarray:
    if kind in ("print", "small print"):
        return printed(rng, kind != "print")
    picture = np.rot90(_bundled(str(rng.choice(_PICTURES))), rng.integers(4))
    picture = np.pad(picture, [(0, 8), (0, 8), (0, 0)], "symmetric")
    top, left = (rng.integers(size - _WHOLE) for size in picture.shape[:2])
    scene = picture[top : top + _WHOLE, left : left + _WHOLE]
    if kind == "facade":
        down, across = (np.arange(_WHOLE) / rng.uniform(12, 40) % 1 < 0.55 for _ in range(2))
        scene = (0.4 + 0.4 * scene) * (1 - 0.7 * np.outer(down, across))[..., np.newaxis]
    return scene


def _psf(rng: Random, kind: str) -> Psf:
    if kind == "shake":
        return shake(int(rng.integers(10**6)), int(rng.integers(9, 36)))
    if kind == "motion":
        return motion_psf(rng.uniform(5, 25), rng.uniform(0, 180))
    if kind == "wide defocus":
        return disk_psf(rng.uniform(7, 14))
    if kind == "defocus":
        return disk_psf(rng.uniform(2.5, 9), rng.choice([0, rng.uniform(0, 1.5)]))
    return gaussian_psf(rng.uniform(1, 2.8) if kind == "soft" else 0.3)


def _blurred(light: np.ndarray, psf: Psf) -> np.ndarray:
    return signal.fftconvolve(light, psf[..., np.newaxis], "same", axes=(0, 1)).clip(0)


def developed(light: np.ndarray, rng: Random, photons: float, gamma: float) -> np.ndarray:
    """Count photons, give the colours each other's noise as demosaicing does, and encode them."""
    noise = rng.poisson(light.clip(0, 1) * photons) / photons - light.clip(0, 1)
    noise += rng.normal(0, 1.5 / photons, noise.shape)
    noise = noise[..., 1:2] + ndimage.gaussian_filter(noise, (1, 1, 0))
    return 255 * (light + noise).clip(0, 1) ** (1 / gamma)


def saved(values: np.ndarray, quality: int | None) -> np.ndarray:
    picture = np.rint(values).clip(0, 255).astype(np.uint8)
    if quality is None:
        return picture
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def _frame(rng: Random) -> Shot:
    """Cells, fibres or a planet, in photons."""
    kind, radius = rng.choice(["cells", "fibres", "planet"]), np.indices((_WHOLE,) * 2) - _WHOLE / 2
    if kind == "planet":
        scene = (1 - np.hypot(*radius) ** 2 / rng.uniform(30, 70) ** 2).clip(0) ** 0.3
    elif kind == "cells":
        scene = 1.0 * (_blobs(rng, rng.uniform(4, 14)) > 1.2)
    else:
        scene = np.exp(-((_blobs(rng, rng.uniform(8, 20)) / 0.06) ** 2))
    scene = ndimage.gaussian_filter(scene * np.exp(0.2 * _blobs(rng, 2)), 0.6)[..., np.newaxis]
    scene, peak = scene + rng.uniform(0.01, 0.15), _log_uniform(rng, 30, 8000)
    psf = moffat_psf(rng.uniform(2.2, 7), 3)
    recorded = rng.poisson(_blurred(scene, psf)[_FRAME] * peak) / peak
    return Shot([str(kind), "frame"], 130 * recorded, 130 * scene[_FRAME], psf)


def shot(seed: int, index: int, only: str | None = None) -> Shot:
    """`only` may ask for a "frame", "small print", "wide defocus", or "sharp", often at night."""
    rng = np.random.default_rng([seed, index])
    if only == "frame" or (rng.random() < 0.1 and not only):
        return _frame(rng)
    kind = str(rng.choice(["scene", "night", "print", "facade"], p=[0.55, 0.2, 0.17, 0.08]))
    blurs = ["shake", "motion", "defocus", "soft", "sharp"]
    blur = str(rng.choice(blurs, p=[0.4, 0.08, 0.22, 0.14, 0.16]))
    layout = str(rng.choice(["even", "varying", "subject"], p=[0.62, 0.19, 0.19]))
    if only == "small print":
        kind, blur = only, "shake"
    elif only == "wide defocus":
        kind, blur, layout = "print", only, "even"
    elif only:
        kind, blur = "night" if rng.random() < 0.4 else kind, only
    gamma = 1 if rng.random() < 0.25 else rng.uniform(1.9, 2.5)
    light, psf = _scene(rng, kind) ** gamma, _psf(rng, blur)
    if kind == "night":
        lamps = np.zeros((_WHOLE, _WHOLE))
        lamps[*rng.integers(_WHOLE, size=(2, 8))] = rng.uniform(20, 300, 8)
        lamps = ndimage.convolve(lamps, disk_psf(rng.uniform(0.8, 3.5)))
        light = 0.2 * light + lamps[..., np.newaxis] * rng.uniform(0.6, 1, 3)
    blurred = _blurred(light, psf)
    if layout == "varying":
        turned = ndimage.rotate(np.pad(psf, 2), rng.uniform(15, 70), order=1)
        other = prepare_psf(ndimage.zoom(turned, rng.uniform(0.6, 1.3), order=1) + 1e-12)
        share = (1 / (1 + np.exp(-3 * _blobs(rng, 60))))[..., np.newaxis]
        blurred += share * (_blurred(light, other) - blurred)
    elif layout == "subject":
        share = ndimage.gaussian_filter(1.0 * (_blobs(rng, 40) > rng.uniform(-0.2, 1)), 1.5)
        blurred += share[..., np.newaxis] * (light - blurred)
        light = light if blur in ("shake", "motion") else blurred  # A soft background is meant.
    photons, quality = _log_uniform(rng, 800, 100_000), int(rng.integers(75, 98))
    values = developed(blurred[_FRAME], rng, photons, gamma)
    if rng.random() < 0.5:  # A camera smooths the finest noise, and sharpens the rest.
        values = ndimage.gaussian_filter(values, (0.5, 0.5, 0))
        values += 0.5 * (values - ndimage.gaussian_filter(values, (1.3, 1.3, 0)))
    recorded = saved(values, quality if rng.random() < 0.65 else None)
    wanted = 255 * light[_FRAME].clip(0, 1) ** (1 / gamma)
    if blur == "sharp" or light is blurred:
        blur, wanted = "sharp", recorded * 1.0
    return Shot([kind, blur, layout], recorded, wanted, psf)
