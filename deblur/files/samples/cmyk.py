"""CMYK to RGB."""

import io
from contextlib import suppress

import numpy as np
from PIL import Image, ImageCms

from deblur.files.picture import Pixels, to_samples, white

NOTE = "converted from CMYK to RGB"


def to_rgb(inks: Pixels, icc_profile: bytes | None) -> Pixels:
    """Convert 8-bit inks to sRGB through their profile; anything else by (1 − ink)(1 − black)."""
    if icc_profile and inks.dtype == np.uint8:
        with suppress(ImageCms.PyCMSError, OSError):
            image = Image.frombytes("CMYK", inks.shape[1::-1], inks.tobytes())
            source, srgb = io.BytesIO(icc_profile), ImageCms.createProfile("sRGB")
            return np.asarray(ImageCms.profileToProfile(image, source, srgb, outputMode="RGB"))
    full = np.float32(white(inks.dtype))
    return to_samples((full - inks[..., :3]) * (1 - inks[..., 3:] / full), inks.dtype)
