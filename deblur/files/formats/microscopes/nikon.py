"""Nikon's ND2."""

import math
from contextlib import suppress
from typing import Any, BinaryIO

from deblur.files.acquisition import DISK, MULTIPHOTON, TRANSMITTED, Acquisition, Lens, Track
from deblur.files.axes import Spacing, positive
from deblur.files.formats.scans import Scan, assembled, check_sizes, library
from deblur.files.picture import Picture
from deblur.limits import Limits

# The first of a channel's flags that is here tells its kind.
_KINDS = {
    **dict.fromkeys(("brightfield", "phaseContrast", "diContrast"), TRANSMITTED),
    "transmitDetector": TRANSMITTED,
    "multiphoton": MULTIPHOTON,
    "TIRF": "tirf",
    **dict.fromkeys(("SIM", "iSIM"), "structuredillumination"),
    "spinningDiskConfocal": DISK,
    **dict.fromkeys(("laserScanConfocal", "dsdConfocal"), "confocal"),
    **dict.fromkeys(("sweptFieldConfocalPinhole", "sweptFieldConfocalSlit"), "confocal"),
    "camera": "widefield",
}


def in_jpeg_2000(file: BinaryIO) -> bool:
    """Whether a JPEG 2000 file is an ND2 of the first version."""
    with suppress(OSError):
        file.seek(-40, 2)
    return file.read(32) == b"LABORATORY IMAGING ND BOX MAP 00"


def _lens(scope: Any) -> Lens:
    stated = scope.objectiveNumericalAperture, scope.immersionRefractiveIndex
    return Lens.of(scope.objectiveName, *stated, scope.objectiveMagnification)


def _track(channel: Any) -> Track:
    own, scope = channel.channel, channel.microscope
    kind = next((kind for flag, kind in _KINDS.items() if flag in scope.modalityFlags), None)
    light = own.emissionLambdaNm, own.excitationLambdaNm
    pinhole = scope.pinholeDiameterUm if kind in (None, "confocal", DISK) else None
    return _lens(scope).track(own.name, own.color[:3], kind, *light, pinhole)


def _scan(nd2: Any) -> Scan:
    loops = {loop.type: loop.parameters for loop in nd2.experiment}
    channels = nd2.metadata.channels or []
    z = positive(abs(getattr(loops.get("ZStackLoop"), "stepUm", 0)))
    spacing, lens = Spacing(z), Lens()
    if channels:
        volume, lens = channels[0].volume, _lens(channels[0].microscope)
        pairs = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
        x, y, depth = (positive(abs(step)) if known else None for step, known in pairs)
        spacing = Spacing(z or depth, y, x)
    period = positive(getattr(loops.get("TimeLoop"), "periodMs", None))
    stated = Acquisition("", lens, tuple(map(_track, channels)), period and period / 1000)
    points = getattr(loops.get("XYPosLoop"), "points", ())
    places = [(point.stagePositionUm.y, point.stagePositionUm.x) for point in points]
    samples = nd2.asarray()
    if "S" in nd2.sizes and not nd2.is_legacy:  # Blue is stored first.
        samples = samples[..., ::-1]
    return Scan(samples, list(nd2.sizes), spacing, stated, places)


def read(file: BinaryIO, limits: Limits) -> Picture:
    with library("nd2", "ND2").ND2File(file) as nd2:
        check_sizes(limits, [nd2.sizes])
        frames = math.prod(loop.count for loop in nd2.experiment)
        return assembled("ND2", [_scan(nd2)], gaps=nd2.attributes.sequenceCount < frames)
