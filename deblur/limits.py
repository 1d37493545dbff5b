"""Limits on what is read, checked from a file's header before anything is decoded."""

from dataclasses import dataclass

MAX_PIXELS = 500_000_000
MAX_PSF_SIZE = 4096


class RefusalError(ValueError):
    """A file is not damaged, but is too large or of a kind that is not supported."""


@dataclass(frozen=True)
class Limits:
    """The most pixels over all pages, and for a PSF the longest side."""

    pixels: int = MAX_PIXELS
    side: int | None = None
    has_flags: bool = True
    """Whether the user can raise the limit on the side."""

    def check(self, rows: float, columns: float, pages: float = 1) -> None:
        if rows * columns * pages <= 0:
            raise RefusalError("it has no pixels")
        if self.side is not None and max(rows, columns) > self.side:
            raise RefusalError(
                f"a PSF of {columns:.6g}x{rows:.6g} is over the limit of {self.side} a side"
                + "; raise it with --max-psf-size" * self.has_flags
            )
        if rows * columns * pages > self.pixels:
            raise RefusalError(
                f"{rows * columns * pages:,.0f} pixels is over the limit of {self.pixels:,}; "
                "raise it with --max-pixels"
            )
