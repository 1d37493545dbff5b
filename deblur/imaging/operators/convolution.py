"""Convolution by the FFT, on a periodic canvas."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from deblur.imaging.arrays.slabs import each_slab
from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.interfaces import SlabSink, SlabSource
from deblur.imaging.psf import transfer_function


def from_spectrum(spectrum: NDArray[Any], columns: int, workers: int = 1) -> NDArray[Any]:
    """Invert `rfft2`, destroying the spectrum. Two passes, because `irfft2` would copy it."""
    spectrum = fft.ifft(spectrum, axis=-2, overwrite_x=True, workers=workers)
    return fft.irfft(spectrum, columns, workers=workers)


class Convolution:
    """An `Operator` on the last two axes. A smaller array is filled up with zeros."""

    recorded = slice(None)

    def __init__(
        self,
        psf: NDArray[Any],
        shape: tuple[int, ...],
        threads: ThreadPool = SERIAL,
        dtype: type = np.float32,
    ) -> None:
        self.shape, self.threads = shape, threads
        self.transfer = transfer_function(psf.astype(dtype), shape)

    def spectrum(self, scene: NDArray[Any]) -> NDArray[Any]:
        return fft.rfft2(scene, self.shape, workers=self.threads.workers)

    def invert(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        return from_spectrum(spectrum, self.shape[1], self.threads.workers)

    def _filter(self, scene: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
        spectrum = self.spectrum(scene)
        spectrum *= response
        return self.invert(spectrum)

    def forward(self, scene: NDArray[Any]) -> NDArray[Any]:
        return self._filter(scene, self.transfer)

    def adjoint(self, light: NDArray[Any]) -> NDArray[Any]:
        return self._filter(light, self.transfer.conj())

    def there_and_back(self, scene: SlabSource, compare: SlabSink, receive: SlabSink) -> None:
        field = np.empty(self.shape, np.float32)
        each_slab(self.threads, lambda at: np.copyto(field[at], scene(at)), self.shape)
        field = self.forward(field)
        each_slab(self.threads, lambda at: compare(at, field[at]), self.shape)
        field = self.adjoint(field)
        each_slab(self.threads, lambda at: receive(at, field[at]), self.shape)
