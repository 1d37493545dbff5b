"""Time and memory of a PSF field and of defocus on four megapixels, against one PSF.

Each is a run of `deblur restore` on one core. It needs a Unix, for wait4.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from cases import mosaic
from large import restore
from measure import Targets
from numpy.typing import NDArray
from scipy import signal
from skimage import data

import deblur

SIDE, NODES = 2048, 5
Values = NDArray[np.float64]


def lens_psf(down: float, across: float) -> Values:
    """A Moffat whose FWHM grows from 3 pixels at (0, 0) to 4 by 6 at (1, 1), along the radius."""
    rows, columns = np.indices((31, 31)) - 15
    turned = (columns + 1j * rows) * np.exp(-1j * np.arctan2(down, across))
    off_axis = (down**2 + across**2) / 2
    squares = (turned.real / (3 + 3 * off_axis)) ** 2 + (turned.imag / (3 + off_axis)) ** 2
    psf = (1 + 4 * (2 ** (1 / 4) - 1) * squares) ** -4
    return psf / psf.sum()


def blurred(scene: Values, psfs: Values) -> Values:
    """Blur with a square grid of PSFs, and linear weights between them."""
    places, light = np.linspace(0, len(psfs) - 1, len(scene)), np.zeros(scene.shape)
    tents = np.maximum(1 - np.abs(places - np.arange(len(psfs))[:, np.newaxis]), 0)
    for i, j in np.ndindex(psfs.shape[:2]):
        weighted = np.pad(scene * np.outer(tents[i], tents[j]), 15, "symmetric")
        light += signal.fftconvolve(weighted.astype(np.float32), psfs[i, j], "valid")
    return light


def layered(scene: Values) -> Values:
    """Bands whose radii rise from 0.5 to 10, again and again, so that every tile has them all."""
    bands, padded = np.arange(len(scene)) // 64 % 10, np.pad(scene, 12, "symmetric")
    light = np.zeros(scene.shape)
    for band, radius in enumerate(np.linspace(0.5, 10, 10)):
        whole = signal.fftconvolve(padded, deblur.disk_psf(radius), "same")[12:-12, 12:-12]
        light[bands == band] = whole[bands == band]
    return light


def write_inputs(folder: Path) -> None:
    rng, scene = np.random.default_rng(0), mosaic(SIDE, SIDE, data.camera() / 255)
    span, places = np.linspace(-1, 1, NODES), np.linspace(0, SIDE - 1, NODES)
    psfs = np.array([lens_psf(*at) for at in product(span, span)]).reshape(NODES, NODES, 31, 31)
    np.savez(folder / "field.npz", psfs=psfs, rows=places, columns=places)
    np.save(folder / "centre.npy", lens_psf(0, 0))
    sky = 100 + 200 * scene
    np.add.at(sky, tuple(rng.integers(SIDE, size=(2, 2000))), 2000 / rng.uniform(0.01, 1, 2000))
    pictures = {
        "photograph": blurred(scene, psfs) + rng.normal(0, 0.01, scene.shape),
        "sky": rng.poisson(blurred(sky, psfs)),
        "depth": layered(scene) + rng.normal(0, 0.01, scene.shape),
    }
    for name, picture in pictures.items():
        np.save(folder / f"{name}.npy", picture.astype(np.float32))
        np.save(folder / f"small-{name}.npy", picture[:64, :64].astype(np.float32))


def main() -> int:
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # A child's peak memory starts from its parent's, so the inputs are made elsewhere.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_inputs, folder).result()
        centre, field = str(folder / "centre.npy"), str(folder / "field.npz")
        for picture, model, one, varying, most in (
            ("photograph", "gaussian", centre, field, 2),
            ("sky", "photon", centre, field, 2),
            ("depth", "gaussian", "disk:5", "defocus", 6),
        ):
            flags = "--noise-model", model
            start_up = min(
                restore(folder / f"small-{picture}.npy", 1, one, *flags)[0] for _ in "12"
            )
            (plain, least), (seconds, memory) = (
                restore(folder / f"{picture}.npy", 1, psf, *flags) for psf in (one, varying)
            )
            print(f"{picture}: one PSF {plain:.1f} s, {least:.2f} GiB; ", end="")
            print(f"varying {seconds:.1f} s, {memory:.2f} GiB; start-up {start_up:.1f} s")
            ratio = (seconds - start_up) / (plain - start_up)
            targets.at_most(f"{picture}: time over one PSF's, less start-up", ratio, most)
            if varying == field:
                targets.at_most(f"{picture}: peak memory over one PSF's", memory / least, 1.3)
    return targets.exit_code


if __name__ == "__main__":
    sys.exit(main())
