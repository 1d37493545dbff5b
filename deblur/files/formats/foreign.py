"""Picture formats that are known but not read, so that a refusal can name them."""

import re

# A name, its extensions, and its signature if it has one.
_KINDS = (
    ("GIF", ".gif", rb"GIF8[79]a"),
    ("JPEG 2000", ".jp2 .j2k .jpf .jpx", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    ("JPEG XL", ".jxl", rb"\0\0\0\x0cJXL |\xff\x0a"),
    ("JPEG XR", ".jxr .wdp .hdp", rb"II\xbc"),
    ("Photoshop", ".psd .psb", rb"8BPS\0"),
    ("GIMP", ".xcf", rb"gimp xcf"),
    ("OpenEXR", ".exr", rb"v/1\x01"),
    ("Radiance HDR", "", rb"#\?(RADIANCE|RGBE)"),
    ("Netpbm", ".pbm .pgm .ppm .pnm .pam .pfm", rb"P[1-6Ff]\s+(#|\d+\s+\d+\s)|P7\nWIDTH"),
    ("QOI", ".qoi", rb"qoif"),
    ("Targa", ".tga", None),
    ("PCX", ".pcx", None),
    ("DirectDraw", ".dds", rb"DDS \x7c"),
    ("Windows icon", ".ico", None),
    ("DICOM", ".dcm .dicom", rb".{128}DICM"),
    ("NIfTI", ".nii", None),
    ("NRRD", ".nrrd", rb"NRRD000"),
    ("MRC", ".mrc .mrcs", rb".{208}MAP "),
    ("Leica project", ".lof .xlef .xlif", None),
    ("Olympus microscope", ".oib .oif .oir .vsi", rb"OLYMPUSRAWFORMAT"),
    ("Imaris", ".ims", None),
    ("Gatan DigitalMicrograph", ".dm3 .dm4", None),
    ("XISF", ".xisf", rb"XISF0100"),
    ("SER", ".ser", rb"LUCAM-RECORDER"),
    ("bzip2, xz or zip FITS", ".fits.bz2 .fits.xz .fits.zip .fits.z", None),
)


def name_of(file_name: str, head: bytes) -> str | None:
    """Return the format that a file's first bytes, or else its name, belong to."""
    for name, _, signature in _KINDS:
        if signature and re.match(signature, head, re.DOTALL):
            return name
    lower = file_name.lower()
    return next((name for name, ends, _ in _KINDS if lower.endswith(tuple(ends.split()))), None)
