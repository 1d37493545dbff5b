"""From the samples that a user gives as a PSF to a kernel about its middle."""

from typing import Any

from numpy.typing import NDArray

from deblur.imaging.measure.beads import clean_beads
from deblur.imaging.psf.channels import ends_in_channels, without_channels
from deblur.imaging.psf.placement import off_centre, unwrapped


def placed(psf: NDArray[Any], from_file: bool) -> tuple[NDArray[Any], list[str], list[str]]:
    """Return the samples, the notes and the warnings.

    A file may be any crop of a picture of a bead. A program's kernel keeps the shift that it has.
    """
    psf, order = unwrapped(psf)
    psf, cleaning = clean_beads(psf) if from_file or psf.ndim == 3 else (psf, None)
    psf, shift = (psf, None) if cleaning else off_centre(psf, centre=from_file)
    return psf, list(filter(None, (order, cleaning))), [shift] if shift else []


def kernel_of_array(
    psf: NDArray[Any], image: tuple[int, ...], channel_axis: int | None
) -> tuple[NDArray[Any], list[str | None]]:
    """Return the samples for an image of this shape, and what its owner should hear of them."""
    if psf.ndim > 3:
        raise ValueError(f"the PSF must be 2-D or 3-D, not shape {psf.shape}")
    psf = without_channels(psf, image, channel_axis)
    doubt = f"the PSF's shape {psf.shape} is taken for (depth, rows, columns), with no channels"
    narrow = ends_in_channels(psf.shape) and psf.shape[1] > 2 * psf.shape[2]
    psf, notes, warnings = placed(psf, from_file=False)
    return psf, [doubt if narrow else None, *notes, *warnings]
