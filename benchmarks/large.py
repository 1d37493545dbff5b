"""Memory and scaling of `deblur restore` on 8-bit RGB files. It needs a Unix, for wait4."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from cases import mosaic, photograph
from measure import Targets
from skimage import data

import deblur


def restore(path: Path, workers: int, psf: str = "disk:4", *more: str) -> tuple[float, float]:
    """Run the command, and return its seconds and its peak memory in GiB."""
    flags = ["--psf", psf, "--overwrite", "--quiet", "--workers", str(workers), *more]
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "deblur", "restore", str(path), *flags])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"restoring {path.name} failed")
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return time.perf_counter() - began, usage.ru_maxrss / unit


def main() -> int:
    blurred = photograph(data.astronaut() / 255, deblur.disk_psf(4), 0.01).blurred
    pixels = np.rint(blurred * 255).astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (Path(folder, f"{name}.png") for name in ("tiny", "small", "large"))
        for path, shape in (tiny, (40, 40)), (small, (1265, 1897)), (large, (4000, 6000)):
            iio.imwrite(path, mosaic(*shape, pixels), compress_level=1)
        restore(tiny, 2)  # Compiles.
        start_up, _ = restore(tiny, 2)
        short, _ = restore(small, 2)
        two, memory = restore(large, 2)
        one, _ = restore(large, 1)
    print(f"start-up {start_up:.1f} s; 2.4 megapixels {short:.1f} s")
    print(f"24 megapixels: {two:.1f} s with two workers, {one:.1f} s with one")
    targets = Targets()
    targets.at_most("peak memory at 24 megapixels, GiB", memory, 2)
    growth = (two - start_up) / (short - start_up) / 10
    targets.at_most("time for each pixel, 24 / 2.4 megapixels, less start-up", growth, 1.3)
    targets.at_least("one worker / two workers", one / two, 1.6)
    return targets.exit_code


if __name__ == "__main__":
    sys.exit(main())
