"""Write the files that cameras do."""

from pathlib import Path

import numpy as np
import pillow_heif
import tifffile
from PIL import Image

from deblur.files.formats.tiff.exif import Embedding

XYZ_TO_SRGB = (3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570)


def save_heif(path, image, **options):
    if str(path).endswith("avif"):
        image.save(path, quality=100, subsampling="4:4:4", speed=10, **options)
    else:
        pillow_heif.from_pillow(image).save(path, quality=-1, chroma=444, **options)


def save_dng(path, light, orientation=1, top=16383, more=()):
    """A camera with sRGB's primaries, whose red and blue are less sensitive than its green."""
    rows, columns = np.indices(light.shape[:2])
    mosaic = (light * (0.5, 1, 0.625))[rows, columns, rows % 2 + columns % 2]
    matrix = np.reshape(XYZ_TO_SRGB, (3, 3)) * [[0.5], [1], [0.625]]
    tags = [
        *[(271, "s", 0, "Maker"), (272, "s", 0, "Model"), (274, "H", 1, orientation)],
        *[(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))],
        *[(50714, "H", 1, 256), (50717, "H", 1, 16383), (50778, "H", 1, 21)],
        (50721, "2i", 9, [n for value in matrix.flat for n in (round(value * 1e4), 10_000)]),
        (50728, "2I", 3, (1, 2, 1, 1, 5, 8)),
        *more,
    ]
    counts = np.rint(256 + mosaic * (16383 - 256)).clip(0, top).astype("u2")
    exif = Image.Exif()
    exif[34665] = {34855: 800, 37500: b"a maker's note"}
    embedding = Embedding(exif.tobytes(), bigtiff=False)
    with Path(path).open("w+b") as file:
        tifffile.imwrite(
            file, counts, photometric="cfa", metadata=None, extratags=tags + embedding.tags
        )
        embedding.finish(file)
