"""DeltaVision's variant of MRC."""

from typing import BinaryIO

from deblur.files.acquisition import Acquisition, Lens, immersion_index
from deblur.files.axes import Spacing, positive
from deblur.files.formats.scans import Scan, assembled, check_sizes, library
from deblur.files.picture import Picture
from deblur.limits import Limits

SIGNATURE = rb".{12}(?:[\0-\7]\0\0\0.{80}\xa0\xc0|\0\0\0[\0-\7].{80}\xc0\xa0)"


def read(file: BinaryIO, limits: Limits) -> Picture:
    with library("mrc", "DeltaVision").DVFile(file.name) as dv:
        dv.close()  # Old files count no times or channels, where they have one.
        dv.hdr = dv.hdr._replace(nt=dv.hdr.nt or 1, nc=dv.hdr.nc or 1)
        dv.open()
        check_sizes(limits, [dv.sizes])
        header, samples = dv.hdr, dv.asarray(squeeze=False)
        known = library("mrc.lenses", "DeltaVision").D.get(header.lens_num, {})
        index = immersion_index(known.get("immersion"))
        lens = Lens.of(known.get("name"), known.get("lensNA"), index, known.get("magnification"))
        waves = (positive(getattr(header, f"wave{c + 1}", None)) for c in range(header.nc))
        tracks = tuple(
            lens.track(wave and f"{wave:g} nm", None, "widefield", wave) for wave in waves
        )
    z, y, x = (positive(f"{abs(step):.6g}") for step in (header.dz, header.dy, header.dx))
    scan = Scan(samples, dv.axes, Spacing(z, y, x), Acquisition("", lens, tracks))
    return assembled("DeltaVision", [scan])
