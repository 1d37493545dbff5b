"""Write small files in microscopes' formats, byte by byte and with none of their readers."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile


def _czi_pixels(block, compression):
    raw = np.ascontiguousarray(block[..., ::-1] if block.ndim == 3 else block).tobytes()
    if compression == 6:  # All low bytes, then all high ones.
        return b"\3\1\1" + imagecodecs.zstd_encode(raw[::2] + raw[1::2])
    encode = {2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}
    return encode.get(compression, bytes)(raw)


def czi(path, blocks, xml="", compression=0):
    """Each block is (samples, {axis: start}). A `shrunk` one belongs to the pyramid."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    data, entries = bytes(544), b""
    for block, starts in blocks:
        starts, stored = {"X": 0, "Y": 0} | starts, {"Y": block.shape[0], "X": block.shape[1]}
        times = starts.pop("shrunk", 1)
        kind = 3 if block.ndim == 3 else block.itemsize - 1
        entry = struct.pack("<2siqii6xi", b"DV", kind, len(data), 0, compression, len(starts))
        for axis, start in starts.items():
            size = stored.get(axis, 1)
            whole = size * times if axis in stored else 1
            entry += struct.pack("<4siifi", axis.encode(), start, whole, 0, size)
        pixels, entries = _czi_pixels(block, compression), entries + entry
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry
        data += segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + pixels)
    text = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>".encode()
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(text)) + text)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    header = struct.pack("<i48xqq444x", 1, len(data) + len(metadata), len(data))
    Path(path).write_bytes(segment(b"ZISRAWFILE", header) + data[544:] + metadata + directory)


def lif(path, images):
    """Each image is (name, samples, axes, hardware settings). Steps are 0.1, 0.1 and -0.3 µm."""

    def text(words):
        return struct.pack("<BI", 42, len(words)) + words.encode("utf-16-le")

    elements, memory = "", b""
    for number, (name, samples, axes, settings) in enumerate(images):
        sizes = dict(zip(axes, zip(samples.shape, samples.strides, strict=True), strict=True))
        count, stride = sizes.pop("C", None) or sizes.pop("S", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - c) * ("S" in axes)}" Min="0" '
            f'Resolution="{8 * samples.itemsize}" NameOfMeasuredQuantity="" Max="1" Unit="" '
            f'LUTName="{("Cyan", "Red", "Gray")[c]}" IsLUTInverted="0" BytesInc="{c * stride}" '
            'BitInc="0"/>'
            for c in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{"XYZ".index(axis) + 1}" NumberOfElements="{size}" '
            f'Origin="0" Length="{(size - 1) * (-3e-7 if axis == "Z" else 1e-7)}" Unit="m" '
            f'BitInc="0" BytesInc="{step}"/>'
            for axis, (size, step) in sizes.items()
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'<Attachment Name="HardwareSetting">{settings}</Attachment></Image></Data>'
            f'<Memory Size="{samples.nbytes}" MemoryBlockID="Block{number}"/></Element>'
        )
        memory += struct.pack("<IIBQ", 112, 0, 42, samples.nbytes) + text(f"Block{number}")
        memory += samples.tobytes()
    header = text(
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    Path(path).write_bytes(struct.pack("<II", 112, len(header)) + header + memory)


def deltavision(path, samples, order="<"):
    """Write (time, depth, 2 channels, rows, columns), seen through a 100x/1.35 oil lens."""
    times, depth, channels, rows, columns = samples.shape
    header = bytearray(1024)
    sizes = columns, rows, times * depth * channels
    struct.pack_into(f"{order}4i24x3f", header, 0, *sizes, 6, 0.1, 0.1, 0.3)
    for at, values in (
        (96, [-16224]),
        (162, [10003]),
        (180, [times * (times > 1), 1]),
        (196, [2, 525, 632]),
    ):
        struct.pack_into(f"{order}{len(values)}h", header, at, *values)
    Path(path).write_bytes(header + samples.astype(f"{order}u2").tobytes())


def lsm(path, samples):
    """Write (time, depth, channels, rows, columns). Zeiss calls two channels RGB."""
    times, depth, count, rows, columns = samples.shape
    data, link = bytearray(b"II*\0\0\0\0\0"), 4

    def put(raw):
        data.extend(raw)
        return len(data) - len(raw)

    info = bytearray(464)
    sizes = columns, rows, depth, count, times
    struct.pack_into("<I9i3d", info, 0, 0x0400494C, 464, *sizes, 2, 8, 8, 1e-7, 1e-7, 3e-7)
    info[88] = 6
    extra = [(34412, 1, 464, put(info))]
    for plane in samples.astype("<u2").reshape(-1, count, rows, columns):
        for reduced, page in enumerate((plane, np.zeros((3, 8, 8), "u1"))):
            n, starts = len(page), [put(each.tobytes()) for each in page]
            lists = (
                (258, 3, [8 * page.itemsize] * n),
                (273, 4, starts),
                (279, 4, [page[0].nbytes] * n),
            )
            tags = [
                (code, kind, n, put(struct.pack(f"<{n}{'HI'[kind - 3]}", *values)))
                for code, kind, values in lists
            ]
            plain = {254: reduced, 256: page.shape[2], 257: page.shape[1], 262: 2, 277: n, 284: 2}
            tags, extra = [*tags, *((code, 4, 1, v) for code, v in plain.items()), *extra], []
            struct.pack_into("<I", data, link, put(struct.pack("<H", len(tags))))
            put(b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags)))
            link = put(bytes(4))
    Path(path).write_bytes(data)


def stk(path, planes, z_step):
    """Write planes of 0.2 µm pixels, in light of 520 nm and through an NA of 0.75."""
    count, rows, columns = planes.shape
    data = bytearray(b"II*\0\0\0\0\0" + planes.astype("<u2").tobytes())

    def put(layout, *values):
        data.extend(struct.pack("<" + layout, *values))
        return len(data) - struct.calcsize("<" + layout)

    pixel, unit = put("2I", 1, 5), put("I3s", 3, b"um\0")
    aperture = put("IB7sIB2I", 0, 7, b"_MagNA_", 0, 1, 3, 4)
    shared = put("10I", 3, 1, 4, pixel, 5, pixel, 6, unit, 49, aperture)
    rationals = (v for t in range(count) for v in (round(10 * z_step), 10, 2460000, t, 2460000, t))
    own, waves = put(f"{6 * count}I", *rationals), put(f"{2 * count}I", *(520, 1) * count)
    plain = {256: columns, 257: rows, 258: 16, 262: 1, 273: 8, 278: rows, 279: 2 * rows * columns}
    tags = [(code, 4, 1, value) for code, value in plain.items()]
    tags += [(33628, 4, 5, shared), (33629, 5, count, own), (33630, 5, count, waves)]
    fields = (value for tag in tags for value in tag)
    struct.pack_into("<I", data, 4, put("H" + "HHII" * len(tags) + "I", len(tags), *fields, 0))
    Path(path).write_bytes(data)


def metaseries(path, planes, places):
    """Each plane's place is its (z, wavelength)."""
    with tifffile.TiffWriter(path) as writer:
        for plane, (z, wavelength) in zip(planes, places, strict=True):
            stated = {"z-position": z, "wavelength": wavelength, "_MagNA_": 0.95, "_MagRI_": 1}
            stated |= {f"spatial-calibration-{k}": v for k, v in (("x", 0.16), ("y", 0.16))}
            stated["spatial-calibration-units"] = "um"
            lines = "".join(
                f'<prop id="{k}" type="string" value="{v}"/>' for k, v in stated.items()
            )
            xml = f"<MetaData><PlaneInfo>{lines}</PlaneInfo></MetaData>"
            writer.write(plane, description=xml, software="MetaSeries", metadata=None)
