"""Convolution by the FFT, on a periodic canvas."""

from functools import cached_property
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

    @cached_property
    def _reversed(self) -> NDArray[Any]:
        return self.transfer.conj()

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
        return self._filter(light, self._reversed)

    def there_and_back(self, scene: SlabSource, compare: SlabSink, receive: SlabSink) -> None:
        """Each slab's rows are transformed while they are in the cache."""
        spectrum, shape, columns = np.empty_like(self.transfer), self.shape, self.shape[1]

        def along_columns(response: NDArray[Any]) -> None:
            workers = self.threads.workers
            both = fft.fft(spectrum, axis=0, overwrite_x=True, workers=workers)
            each_slab(self.threads, lambda at: np.multiply(both[at], response[at], both[at]), shape)
            both = fft.ifft(both, axis=0, overwrite_x=True, workers=workers)
            if not np.shares_memory(both, spectrum):
                spectrum[:] = both

        def compared(at: slice) -> None:
            compare(at, light := fft.irfft(spectrum[at], columns))
            spectrum[at] = fft.rfft(light)

        each_slab(self.threads, lambda at: np.copyto(spectrum[at], fft.rfft(scene(at))), shape)
        along_columns(self.transfer)
        each_slab(self.threads, compared, shape)
        along_columns(self._reversed)
        each_slab(self.threads, lambda at: receive(at, fft.irfft(spectrum[at], columns)), shape)
