"""Point-spread functions: convolution kernels that sum to 1, centred at index size // 2."""

from deblur.imaging.psf.kernels import Psf, extent, prepare_psf, sharpest_plane, transfer_function

__all__ = ["Psf", "extent", "prepare_psf", "sharpest_plane", "transfer_function"]
