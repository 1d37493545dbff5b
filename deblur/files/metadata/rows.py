"""Which way is up. FITS files and arrays keep their stored order; all others start at the top."""

from dataclasses import replace

from deblur.files.metadata import upright
from deblur.files.picture import Picture

AS_STORED = "FITS", "NPY"
NOTE = (
    "its ROWORDER is BOTTOM-UP: angles and regions count rows as stored, "
    "and a result that is not FITS or .npy is flipped upright"
)

_FLIPPED = 4  # As an EXIF orientation.


def starts_at_bottom(picture: Picture) -> bool | None:
    """Return None if neither the file nor its format says."""
    return picture.bottom_up if picture.format in AS_STORED else False


def for_format(picture: Picture, name: str) -> Picture:
    """Return the picture with its rows as this format has them."""
    if not picture.bottom_up or name in AS_STORED:
        return picture
    pages = [upright(page, _FLIPPED) for page in picture.pages]
    return replace(picture, pages=pages, bottom_up=None)
