"""Convolution with a PSF, as a linear operator with an exact adjoint."""

from typing import Literal

import numpy as np
from numpy import uintp as index
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from deblur import _checks
from deblur._jit import simd_kernel
from deblur.imaging.operators.convolution import Convolution

Border = Literal["zero", "periodic", "mirror"]
_Plane = NDArray[np.float64]

_PAD_MODES: dict[str, Literal["wrap", "symmetric"]] = {"periodic": "wrap", "mirror": "symmetric"}
_MOST_DIRECT_TAPS = 64  # Sums beat the FFT at least this far; see benchmarks/engine.py.
_CHUNK = 1024


@simd_kernel
def _slide(image: _Plane, taps: _Plane, top: int, left: int, shape: tuple[int, int]) -> _Plane:
    """out[y, x] = Σ taps[i, j] image[y + i − top, x + j − left], with zero outside the image."""
    out = np.empty(shape)
    height, width = taps.shape
    whole = width - width % 3
    window = np.empty(_CHUNK + width)
    for y in range(shape[0]):
        for first in range(0, shape[1], _CHUNK):
            size = min(_CHUNK, shape[1] - first)
            row = out[y, first : first + size]
            row[:] = 0.0
            for i in range(max(0, top - y), min(height, image.shape[0] + top - y)):
                start, stop = first - left, first - left + size + width - 1
                line = image[y + i - top]
                if start >= 0 and stop <= line.size:
                    source = line[start:stop]
                else:
                    source = window[: stop - start]
                    source[:] = 0.0
                    for x in range(max(start, 0), min(stop, line.size)):
                        source[index(x - start)] = line[index(x)]
                for j in range(0, whole, 3):
                    a, b, c = taps[i, j], taps[i, j + 1], taps[i, j + 2]
                    part = source[j:]
                    for x in range(size):
                        row[x] += a * part[x] + b * part[x + 1] + c * part[x + 2]
                for j in range(whole, width):
                    a, part = taps[i, j], source[j:]
                    for x in range(size):
                        row[x] += a * part[x]
    return out


def _factors(psf: _Plane) -> list[_Plane]:
    """Split the PSF into a column and a row if it is their product."""
    if min(psf.shape) > 1 and psf.any():
        i, j = np.unravel_index(np.abs(psf).argmax(), psf.shape)
        column, row = psf[:, [j]], psf[[i], :] / psf[i, j]
        if np.abs(column * row - psf).max() <= 1e-15 * abs(psf[i, j]):
            return [column, row]
    return [psf]


class Blur(LinearOperator):
    """Convolve a picture, flattened row by row, with a PSF centred at index size // 2.

    Parameters
    ----------
    psf
        A 2-D kernel of any size.
    picture_shape
        Rows and columns.
    border
        What lies beyond the frame: zeros, the opposite side, or a mirror image (d c b a | a b c d).
    method
        ``"fft"``, ``"direct"`` sums, or by default whichever is faster for this PSF.
    """

    def __init__(
        self,
        psf: ArrayLike,
        picture_shape: tuple[int, int],
        border: Border = "zero",
        method: Literal["auto", "fft", "direct"] = "auto",
    ) -> None:
        self._psf = np.array(psf, dtype=np.float64, order="C")
        if self._psf.ndim != 2 or self._psf.size == 0 or not np.isfinite(self._psf).all():
            raise ValueError("the PSF must be a 2-D array of finite numbers")
        if border != "zero" and border not in _PAD_MODES:
            raise ValueError(f"border must be zero, periodic or mirror, not {border!r}")
        if method not in ("auto", "fft", "direct"):
            raise ValueError(f"method must be auto, fft or direct, not {method!r}")
        if len(picture_shape) != 2:
            raise ValueError(f"picture_shape must be rows and columns, not {picture_shape}")
        for size in picture_shape:
            _checks.whole("each side of picture_shape", size)
        super().__init__(np.float64, (picture_shape[0] * picture_shape[1],) * 2)
        self._frame, self._border = picture_shape, border
        self._pads = [(size - 1 - size // 2, size // 2) for size in self._psf.shape]
        factors = _factors(self._psf)
        short = sum(factor.size for factor in factors) <= _MOST_DIRECT_TAPS
        self._direct = method == "direct" or (method == "auto" and short)
        self._taps = [np.ascontiguousarray(factor) for factor in factors]
        self._flipped = [np.ascontiguousarray(factor[::-1, ::-1]) for factor in factors]
        if not self._direct:
            sizes = np.add(picture_shape, self._psf.shape) - 1
            shape = tuple(fft.next_fast_len(int(size), real=True) for size in sizes)
            corner = [
                (size - 1, 0) for size in self._psf.shape
            ]  # Puts the first tap at the centre.
            self._by_fft = [
                Convolution(np.pad(taps, corner), shape, dtype=np.float64)
                for taps in (self._psf, self._psf[::-1, ::-1])
            ]

    def squared_norm_bound(self) -> float:
        """Return ‖|A|‖₁ ‖|A|‖∞, an upper bound on ‖A‖²."""
        magnitude = Blur(np.abs(self._psf), self._frame, self._border)
        return float(magnitude.rmatvec(np.ones(self.shape[0])).max() * np.abs(self._psf).sum())

    def _convolve(self, image: _Plane, adjoint: bool, pads: list[tuple[int, int]]) -> _Plane:
        """Surround the image with `pads` zeros, and return its valid convolution."""
        if self._direct:
            for taps in self._taps if adjoint else self._flipped:
                (top, bottom), (left, right) = (
                    pad if size > 1 else (0, 0) for pad, size in zip(pads, taps.shape, strict=True)
                )
                rows = image.shape[0] + top + bottom - taps.shape[0] + 1
                columns = image.shape[1] + left + right - taps.shape[1] + 1
                image = _slide(image, taps, top, left, (rows, columns))
            return image
        crop = tuple(
            slice(size - 1 - before, length + after)
            for size, length, (before, after) in zip(
                self._psf.shape, image.shape, pads, strict=True
            )
        )
        return self._by_fft[adjoint].forward(image)[crop]

    def _picture(self, x: NDArray[np.floating]) -> _Plane:
        return np.ascontiguousarray(x, dtype=np.float64).reshape(self._frame)

    def _matvec(self, x: NDArray[np.floating]) -> _Plane:
        if self._border == "zero":
            return self._convolve(self._picture(x), False, self._pads).ravel()
        padded = np.pad(self._picture(x), self._pads, _PAD_MODES[self._border])
        return self._convolve(padded, False, [(0, 0), (0, 0)]).ravel()

    def _rmatvec(self, x: NDArray[np.floating]) -> _Plane:
        if self._border == "zero":
            pads = [(after, before) for before, after in self._pads]
            return self._convolve(self._picture(x), True, pads).ravel()
        full = self._convolve(self._picture(x), True, [(n - 1, n - 1) for n in self._psf.shape])
        for length, (before, after) in zip(self._frame, self._pads, strict=True):
            # Hand each line of the margin back to the line that it was copied from.
            sources = np.pad(np.arange(length), (before, after), _PAD_MODES[self._border])
            for line in (*range(before), *range(before + length, sources.size)):
                full[before + sources[line]] += full[line]
            full = full[before : before + length].T
        return full.ravel()
