"""Time and memory of blind deblurring on large pictures. It needs a Unix, for wait4."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from cases import centre, grey, mosaic, photograph, psnr, shake
from large import restore
from measure import Targets, fastest
from scipy import signal
from skimage import data
from threadpoolctl import threadpool_limits

import deblur
from deblur.imaging.arrays.cores import available_cores

ROWS, COLUMNS = 2740, 3650


def sixty_pixel_shake() -> np.ndarray:
    return next(psf for size in range(60, 120) if span(psf := shake(2, size)) >= 60)


def span(psf: np.ndarray) -> int:
    return int(np.ptp(np.argwhere(psf), axis=0).max()) + 1


def estimation(targets: Targets) -> None:
    small = photograph(mosaic(1030, 1030, grey("camera")), shake(2, 31), 0.01)
    large = photograph(mosaic(ROWS + 30, COLUMNS + 30, grey("camera")), small.psf, 0.01)
    one, ten, restoring = fastest(
        partial(deblur.estimate_psf, small.blurred),
        partial(deblur.estimate_psf, large.blurred),
        partial(deblur.restore, small.blurred, deblur.disk_psf(4)),
        repeats=2,
    )
    print(f"estimate: {one:.1f} s on one megapixel, {ten:.1f} s on ten; restore {restoring:.1f} s")
    targets.at_most("estimate / restore, one megapixel", one / restoring, 5)
    targets.at_most("estimate, ten megapixels / one", ten / one, 2)


def large_jpeg(targets: Targets) -> None:
    """The scene is sharp to the pixel, so nothing can be done on a shrunken copy."""
    psf = sixty_pixel_shake()
    scene = mosaic(ROWS + len(psf), COLUMNS + psf.shape[1], data.astronaut()) / np.float32(255)
    case = photograph(scene, psf, 0.008)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shaken.jpg")
        iio.imwrite(path, np.rint(case.blurred * 255).astype(np.uint8), quality=92)
        given, _ = restore(path, 2, "gaussian:2")
        blind, memory = restore(path, 2, "auto")
        result = iio.imread(Path(folder, "shaken-deblurred.jpg")) / 255
    target = centre(case.sharp, 800)
    match = signal.correlate(centre(result, 840)[..., 1], target[..., 1] - target.mean(), "valid")
    top, left = np.unravel_index(match.argmax(), match.shape)
    aligned = centre(result, 840)[top : top + 800, left : left + 800]
    gain = psnr(aligned, target) - psnr(centre(case.blurred, 800), target)
    print(f"10-megapixel JPEG: {blind:.0f} s blind, {given:.0f} s with gaussian:2")
    targets.at_least("its gain, dB", gain, 3)
    targets.at_most("blind / given", blind / given, 3)
    targets.at_most("peak memory, GiB", memory, 2)


def busy_machine(targets: Targets) -> None:
    job = partial(
        deblur.estimate_psf, photograph(grey("camera")[:275, :275], shake(1, 21), 0.01)[1]
    )

    def held() -> None:
        with threadpool_limits(1):
            job()

    spin = [sys.executable, "-c", "import time\nwhile time.process_time() < 120: pass"]
    others = [subprocess.Popen(spin) for _ in range(available_cores())]
    try:
        plain, limited = fastest(job, held, repeats=2)
    finally:
        for process in others:
            process.kill()
            process.wait()
    targets.at_most("on busy cores, a plain call / BLAS held to one thread", plain / limited, 1.3)


if __name__ == "__main__":
    checked = Targets()
    for part in estimation, large_jpeg, busy_machine:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part(checked)
    sys.exit(checked.exit_code)
