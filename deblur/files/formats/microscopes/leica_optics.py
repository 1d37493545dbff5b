"""The optics in a LIF image's hardware settings, as LAS X and the older LAS AF state them."""

from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from deblur.files.acquisition import (
    TRANSMITTED,
    Lens,
    Track,
    band_middle,
    exciting_line,
    immersion_index,
)
from deblur.files.axes import micrometres, positive

_CONFOCAL, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"


def _scanned(setting: Element, main: Element, lens: Lens) -> Iterator[Track]:
    """Yield a channel for each detector that is on. A sequence states only what it changes."""
    stated = main.attrib | setting.attrib
    bands = {b.get("Channel"): b.attrib for each in (main, setting) for b in each.iter("MultiBand")}
    lit = (each for each in setting.iter("LaserLineSetting") if positive(each.get("IntensityDev")))
    lines = [line for each in lit if (line := positive(each.get("LaserLine")))]
    kind = "sted" if stated.get("IsSTEDActive") == "1" else "confocal"
    pinhole = micrometres(stated.get("Pinhole"), "m"), stated.get("PinholeAiry")
    for detector in setting.iterfind(".//Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        name = band.get("DyeName", "").rpartition("/")[2] or detector.get("Name", "")
        emission = band_middle(band.get("LeftWorld"), band.get("RightWorld"))
        if detector.get("ScanType") == "TLD" or "Trans" in detector.get("Name", ""):
            yield lens.track(name, None, TRANSMITTED)
        else:
            yield lens.track(name, None, kind, emission, exciting_line(lines, emission), *pinhole)


def _exposed(setting: Element, lens: Lens) -> Iterator[Track]:
    for group in setting.iter("WideFieldChannelConfigurator"):
        for each in group.iterfind("WideFieldChannelInfo"):
            if "1" not in (part.get("ThisIsHSAutofocusInstance") for part in (group, each)):
                through = each.get("ContrastingMethodName", "").startswith("TL")
                name = each.get("UserDefName") or each.get("FluoCubeName")
                kind = TRANSMITTED if through else "widefield"
                yield lens.track(name, None, kind, each.get("EmissionWavelength"))


def _from_records(root: Element) -> Element:
    """Restate LAS AF's flat lists as the setting that LAS X would write."""
    records = root.findall(".//FilterSettingRecord")
    stated = {each.get("Attribute", ""): each.get("Variant", "") for each in records}
    for each in root.iter("ScannerSettingRecord"):
        stated[each.get("Identifier", "").removeprefix("dbl")] = each.get("Variant", "")
    main = Element(_CONFOCAL if "Pinhole" in stated else _CAMERA, stated)
    main.set("ObjectiveName", stated.get("Objective", ""))
    edges = defaultdict(list)
    for each in records:
        name, attribute = each.get("ObjectName", ""), each.get("Attribute")
        value, channel = each.get("Variant", ""), name.rpartition(" ")[2]
        if name.startswith("SP Mirror Channel") and attribute == "Wavelength":
            edges[channel].append(value)
        elif (each.get("ClassName"), attribute, value) == ("CDetectionUnit", "State", "Active"):
            main.append(Element("Detector", Name=name, Channel=channel, IsActive="1"))
    for channel, band in edges.items():
        main.append(Element("MultiBand", Channel=channel, LeftWorld=band[0], RightWorld=band[-1]))
    return main


def read(attachments: list[Element], channels: int) -> tuple[Lens, list[Track]]:
    """Return so many channels. If the settings list another number, none has a wavelength."""
    root = Element("")
    root.extend(each for each in attachments if each.get("Name", "").startswith("HardwareSetting"))
    found = root.findall(f"*/{_CONFOCAL}") or root.findall(f"*/{_CAMERA}")
    main = found[0] if found else _from_records(root)
    index = positive(main.get("RefractionIndex")) or immersion_index(main.get("Immersion"))
    stated = main.get("NumericalAperture"), index, main.get("Magnification")
    lens, confocal = Lens.of(main.get("ObjectiveName"), *stated), main.tag == _CONFOCAL
    for settings in root.findall(f".//LDM_Block_Sequential_List/{main.tag}"), [main]:
        lists = (
            _scanned(each, main, lens) if confocal else _exposed(each, lens) for each in settings
        )
        if len(tracks := [track for each in lists for track in each]) == channels:
            return lens, tracks
    kind = "confocal" if confocal else "widefield" if found else None
    return lens, [lens.track(kind=kind, airy_units=main.get("PinholeAiry"))] * channels
