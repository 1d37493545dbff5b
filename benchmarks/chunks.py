"""Peak memory of `deblur restore` on an OME-Zarr volume, and on one ten times as large.

Two steps of Richardson-Lucy keep it short, and warn that they do not converge. `--method auto`
measures the default instead.
"""

import argparse
import itertools
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from large import restore
from measure import Targets
from scipy import ndimage

# Both are cut into blocks of about the full size.
SHAPES = (48, 794, 794), (48, 2382, 2647)
CHUNK = 16, 256, 256


def write_set(path: Path, shape: tuple[int, ...]) -> None:
    """Write blurred spots with photon noise, a chunk at a time."""
    rng = np.random.default_rng(0)
    light = 100 + ndimage.gaussian_filter(3e4 * (rng.random(CHUNK) > 0.999), 1.5, mode="wrap")
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scale = [{"type": "scale", "scale": [0.3, 0.1, 0.1]}]
    image = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": scale}]}
    ome = {"version": "0.5", "multiscales": [image]}
    group = zarr.create_group(path, attributes={"ome": ome})
    array = group.create_array("0", shape=shape, dtype="uint16", chunks=CHUNK)
    for block in itertools.product(*map(range, array.cdata_shape)):
        sides = (min(c, size - i * c) for i, c, size in zip(block, CHUNK, shape, strict=True))
        array.blocks[block] = rng.poisson(light[tuple(map(slice, sides))])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="richardson-lucy")
    method, peaks = parser.parse_args().method, []
    flags = "--method", method, *("--iterations", "2") * (method != "auto")
    with tempfile.TemporaryDirectory() as folder:
        psf = Path(folder, "psf.npy")
        np.save(psf, np.exp(-np.square(np.mgrid[-5:6, -5:6, -5:6] / 1.5).sum(axis=0) / 2))
        for number, shape in enumerate((CHUNK, *SHAPES)):
            write_set(path := Path(folder, f"{number}.ome.zarr"), shape)
            seconds, peak = restore(path, 1, str(psf), *flags)
            if number:  # The first compiles.
                peaks.append(peak)
                voxels = f"{math.prod(shape) / 1e6:.0f} million voxels"
                print(f"{voxels}: {peak:.2f} GiB, {seconds:.0f} s", flush=True)
    targets = Targets()
    targets.at_most("peak memory, ten times the set / the set", peaks[1] / peaks[0], 1.3)
    return targets.exit_code


if __name__ == "__main__":
    sys.exit(main())
