"""A blur that is another convolution in each part of the canvas: Σ maskₖ · (psfₖ ∗ x)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf import Psf

_Spectra = NDArray[Any]


class LayeredBlur:
    """The masks sum to 1. `power` is the layers' mean |H|²: the nearest that one PSF comes."""

    def __init__(self, psfs: Sequence[Psf], masks: Sequence[Planes], threads: ThreadPool) -> None:
        self.shape, self.threads = masks[0].shape, threads
        blurs = [Convolution(psf, self.shape, threads) for psf in psfs]
        self.spectrum, self.invert = blurs[0].spectrum, blurs[0].invert
        self._layers = [(blur.transfer, mask) for blur, mask in zip(blurs, masks, strict=True)]
        self.power = np.sum([np.abs(own) ** 2 * mask.mean() for own, mask in self._layers], axis=0)

    def light_of(self, spectrum: _Spectra) -> Planes:
        """Blur a scene that is given by its spectrum."""
        light = np.zeros((*spectrum.shape[:-2], *self.shape), np.float32)
        for transfer, mask in self._layers:
            own = self.invert(spectrum * transfer)
            light += np.multiply(own, mask, out=own)
        return light

    def adjoint_spectrum(self, light: Planes) -> _Spectra:
        total = np.zeros((*light.shape[:-2], *self.power.shape), np.complex64)
        for transfer, mask in self._layers:
            own = self.spectrum(light * mask)
            total += np.multiply(own, transfer.conj(), out=own)
        return total

    def forward(self, scene: Planes) -> Planes:
        return self.light_of(self.spectrum(scene))
