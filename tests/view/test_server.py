"""The server, without a browser: who may ask, what it keeps, and what it answers."""

import os
import re
import shlex
import signal
import socket
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from helpers import ROOT
from page import served
from PIL import Image, ImageCms
from scipy import ndimage

from deblur import disk_psf
from deblur.imaging.psf.spec import USAGE, parse_spec
from deblur.limits import Limits
from deblur.view import previews
from deblur.view.controls import KINDS

pytest.importorskip("aiohttp", reason="the [view] extra is not installed")
DISK = {"kind": "disk", "numbers": {"radius": 2}}


def test_only_the_token_is_answered(serve):
    server = serve()
    for path in (
        "/",
        "/page/x/main.js",
        "/state",
        "/absent",
        "/state?token=wrong",
        "/state?token=%C3%A9",
    ):
        assert server.request(path, token=False).status == 403
    assert server.request("/picture", b"x", token=False).status == 403
    first = server.request("/")
    assert "Set-Cookie" not in first.headers
    assert "default-src 'self'" in first.headers["Content-Security-Policy"]
    script = re.search(r'src="(\S+main.js)"', first.body.decode())[1]
    assert server.request(script, token=False).status == 200
    assert server.request("/state", token=False, Cookie=server.query).status == 403
    assert server.request("/state", Cookie="another-program=" + "x" * 100_000).status == 200


def test_host_and_origin_are_checked_even_with_the_token(serve):
    server = serve()
    port = server.host.partition(":")[2]
    for host in f"example.test:{port}", "127.0.0.1", f"localhost.example.test:{port}":
        assert server.request("/state", Host=host).status == 403
    for origin in "http://example.test", "null", "http://127.0.0.1:1", f"https://{server.host}":
        assert server.request("/state", Origin=origin).status == 403
    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    assert server.request("/state", **own).status == 200


def test_no_request_names_a_path(serve, photo, tmp_path):
    server = serve()
    np.save(tmp_path / "psf.npy", disk_psf(2))
    about = {"picture": server.upload(photo, "../../escaped.png")["id"]}
    (stored,) = server.folder.iterdir()
    assert re.fullmatch(r"[0-9a-f]{16}\.png", stored.name)
    assert list(server.folder.parent.parent.glob("escaped*")) == []
    for path in "/../guard.py", "/%2e%2e/guard.py", f"/{stored.name}", f"/saved/{stored.name}":
        assert server.request(path).status in (400, 404)
    psf = str(tmp_path / "psf.npy")
    for sent in {"kind": psf}, {"kind": "file", "psf_file": psf}, {"extension": "/../x.png"}:
        assert server.request("/save", about | sent).status == 400
    ignored = {"psf": psf, "figure": str(tmp_path / "figure.png"), "overwrite": True}
    assert server.job("/command", about | ignored) == {"command": "deblur restore escaped.png"}


def test_uploads_meet_the_limits_and_only_the_latest_is_kept(serve, photo, tmp_path, monkeypatch):
    server = serve(max_pixels=12_000, max_psf_size=9)
    server.upload(photo)
    about = {"picture": server.upload(photo)["id"]}
    np.save(tmp_path / "wide.npy", np.ones((100, 121)))
    with pytest.raises(ValueError, match=r"^wide\.npy: 12,100 pixels is over the limit of 12,000"):
        server.upload(tmp_path / "wide.npy")
    with pytest.raises(ValueError, match=r"^photo\.png: a PSF of 120x100 is over the limit of 9"):
        server.upload(photo, to="psf")
    monkeypatch.setattr("deblur.view.uploads.MAX_UPLOAD", 100)
    for body in bytes(101), iter([bytes(60), bytes(60)]):  # The second states no length.
        with pytest.raises(ValueError, match=r"^big: over the limit of .* for an upload"):
            server.job("/picture?name=big", body)
    assert len(list(server.folder.iterdir())) == 1
    assert "--max-pixels 12000" in server.job("/command", about)["command"]


@pytest.mark.parametrize(
    ("path", "sent", "words"),
    [
        ("/preview", {"picture": "old"}, "reload"),
        ("/preview", {"region": [0, 0, 121, 10]}, "outside"),
        ("/preview", {"region": [0, 0, 2000, 2000]}, "at most"),
        ("/preview", {"region": "all"}, "X,Y,WIDTH,HEIGHT"),
        ("/preview", {"page": -1}, "no page"),
        ("/preview", {"strength": 0}, "strength"),
        ("/preview", {"strength": 10**400}, "Strength"),
        ("/preview", {"quality": "fine"}, "quality"),
        ("/preview", {"numbers": {"radius": 70}}, "too large"),
        ("/blur", {"numbers": {"radius": "2"}}, "Radius"),
        ("/blur", {"numbers": {"radius": -1}}, "radius"),
        ("/before", {"region": [-5, 0, 3, 3]}, "not inside"),
        ("/before", {"step": 0}, "step"),
        ("/before", {"channel": 1}, "no channel"),
        ("/after", {"preview": "old"}, "replaced"),
        ("/save", {"extension": ".jpg", "dtype": "float32"}, "^photo-deblurred.jpg: JPEG cannot"),
    ],
)
def test_a_bad_setting_gets_one_line(serve, photo, capsys, path, sent, words):
    server = serve()
    good = {"picture": server.upload(photo)["id"], "region": [0, 0, 9, 9], "step": 1} | DISK
    with pytest.raises(ValueError, match=words) as refusal:
        server.job(path, good | sent)
    assert "\n" not in str(refusal.value)
    assert capsys.readouterr().err == ""


def test_a_preview_is_the_commands_crop_and_measures_only_what_changed(
    serve, photo, cli, monkeypatch
):
    server, calls, calibrate = serve(), [], previews.calibrate
    about = {"picture": server.upload(photo)["id"], "region": [30, 20, 40, 50]} | DISK
    monkeypatch.setattr(previews, "calibrate", lambda *a: calls.append(a[0]) or calibrate(*a))
    steps = [
        ({}, 1),
        ({"strength": 2}, 0),
        ({"numbers": {"radius": 3}}, 1),
        ({"linear": True}, 1),
        ({"noise_model": "gaussian"}, 1),
    ]
    surveys = set()
    for change, measurements in steps:
        about |= change
        calls.clear()
        preview = server.job("/preview", about)["id"]
        assert len(calls) == measurements
        surveys.update(calls)
        command = shlex.split(server.job("/command", about)["command"])
        assert cli(*command[1:], "--crop", "30,20,40,50", "--overwrite").code == 0
        shown = server.picture("/after", about | {"preview": preview})
        np.testing.assert_array_equal(shown, iio.imread("photo-deblurred.png"))
    assert len(surveys) == 2  # As stored, and as linear light.


@pytest.mark.parametrize(
    ("name", "psf", "sent", "result"),
    [
        ("-it's a.PNG", "auto", {}, "-it's a-deblurred.PNG"),
        ("no extension", "disk:9", {"dtype": "uint16"}, "no extension-deblurred.png"),
        ("é\n*.png", "-psf", {"extension": ".tif", "dtype": "float32"}, "é\n*-deblurred.tif"),
    ],
)
@pytest.mark.skipif(os.name != "posix", reason="these names need a POSIX system")
def test_the_shown_command_writes_the_saved_bytes(serve, photo, cli, name, psf, sent, result):
    server = serve()
    np.savetxt(psf, disk_psf(2))
    about = sent | {"picture": server.upload(photo.replace(name).absolute())["id"], "kind": "file"}
    about["psf_file"] = server.upload(Path(psf), to="psf")["id"]
    saved = server.job("/save", about)
    assert cli(*shlex.split(server.job("/command", about)["command"])[1:]).code == 0
    assert saved["name"] == result
    assert server.request(f"/saved/{saved['id']}").body == Path(result).read_bytes()


def test_a_file_that_changed_on_disk_is_not_saved(serve, photo):
    server = serve(photo)
    about = {"picture": server.job("/state", None)["picture"]["id"]} | DISK
    iio.imwrite(photo, iio.imread(photo)[:50])
    with pytest.raises(ValueError, match="has changed since"):
        server.job("/save", about)
    server.upload(photo)
    assert photo.exists()


def test_the_screen_gets_bands_holes_profiles_and_means(serve, tmp_path):
    server, values = serve(), np.random.default_rng(0).random((6, 8, 5), np.float32)
    values[1, 2] = np.nan
    tifffile.imwrite(tmp_path / "bands.tif", values, photometric=1, planarconfig="contig")
    about = {"picture": server.upload(tmp_path / "bands.tif")["id"], "region": [0, 0, 8, 6]}
    shown = server.picture("/before", about | {"step": 1, "channel": 3})
    np.testing.assert_array_equal(shown[..., 1] == 0, np.isnan(values[..., 3]))
    np.testing.assert_allclose(shown[2:, :, 0], values[2:, :, 3] * 255, atol=0.51)

    colour = (np.nan_to_num(values[..., :3]) * 255).astype(np.uint8)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(colour).save(tmp_path / "colour.png", icc_profile=profile)
    about |= {"picture": server.upload(tmp_path / "colour.png")["id"], "step": 2}
    png = server.request("/before", about).body
    np.testing.assert_allclose(iio.imread(png), colour.reshape(3, 2, 4, 2, 3).mean((1, 3)), atol=1)
    assert iio.immeta(png)["icc_profile"] == profile


def test_a_volumes_preview_and_save_agree_with_the_command(serve, cli):
    rng, shape = np.random.default_rng(0), (6, 2, 24, 28)
    scene = ndimage.gaussian_filter((rng.random(shape) > 0.99) * 9000.0, (1, 0, 1, 1))
    tifffile.imwrite(
        "stack.tif",
        rng.poisson(scene + 5).astype(np.uint16),
        imagej=True,
        resolution=(5, 5),
        metadata={"axes": "ZCYX", "spacing": 0.5, "unit": "um"},
    )
    server = serve()
    picture = server.upload(Path("stack.tif"))
    assert picture["optics"] == {"pixel": "0.2", "z_step": "0.5"}
    about = {"picture": picture["id"], "kind": "confocal", "page": 3, "region": [0, 0, 28, 24]}
    with pytest.raises(ValueError, match="does not state: --na"):
        server.job("/blur", about)
    with pytest.raises(ValueError, match="NA must be a number"):
        server.job("/blur", about | {"numbers": {"na": "1,2"}})
    about["numbers"] = {"na": "1", "immersion_index": "1.33", "wavelength": ".45, .65", "depth": ""}
    blue, red = server.job("/blur", about)["psfs"]
    assert (blue["runs"], red["runs"]) == ([[0, 2, 4, 6, 8, 10]], [[1, 3, 5, 7, 9, 11]])
    assert blue["picture"] != red["picture"]

    assert cli(*shlex.split(server.job("/command", about)["command"])[1:]).code == 0
    saved = server.request(f"/saved/{server.job('/save', about)['id']}").body
    assert saved == Path("stack-deblurred.tif").read_bytes()
    restored = tifffile.imread("stack-deblurred.tif")
    preview = server.job("/preview", about)
    about |= {"preview": preview["id"], "stretched": True}
    brighter = restored[:, 1].max() / tifffile.imread("stack.tif")[:, 1].max()
    assert preview["dimming"] == [pytest.approx(brighter, rel=0.25)]
    assert brighter > 1.5
    for plane in 0, 4:
        shown = server.picture("/after", about | {"page": 2 * plane + 1}).ravel().astype(int)
        assert (np.diff(shown[restored[plane, 1].argsort(axis=None)]) >= 0).all()
        assert np.ptp(shown) > 50


def test_every_spec_has_sliders_whose_ends_are_valid():
    for usage in USAGE.split(", "):
        name = usage.partition(":")[0]
        sliders = KINDS[name].sliders
        assert [s.name.upper() for s in sliders] == re.findall("[A-Z]+", usage)[: len(sliders)]
        for end in "least", "value", "most":
            numbers = ",".join(str(getattr(slider, end)) for slider in sliders)
            assert parse_spec(f"{name}:{numbers}", Limits(side=4096)).sum() == pytest.approx(1)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_the_command_serves_on_this_machine_and_removes_its_uploads(photo, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with served(env=os.environ | {"TMPDIR": str(scratch)}, cwd=ROOT) as (address, process):
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", address)
        upload = Request(address.replace("/?", "/picture?name=a.png&"), photo.read_bytes())
        assert b'"result"' in build_opener(ProxyHandler({})).open(upload).read()
        assert len(list(scratch.glob("*/*.png"))) == 1
        process.send_signal(signal.SIGTERM)
        assert process.wait(20) == 0
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("flags", [[], ["--no-browser"]])
def test_the_browser_is_opened_at_the_printed_address(cli, monkeypatch, flags):
    from deblur.view import server

    opened, listen = [], server._listen

    def listening(port):
        listener = listen(port)
        assert listener.getsockname()[0] == "127.0.0.1"
        return listener

    async def stop_soon(_):
        time.sleep(0.2)

    monkeypatch.setattr("webbrowser.open", opened.append)
    monkeypatch.setattr(server, "_listen", listening)
    monkeypatch.setattr(server.asyncio.Event, "wait", stop_soon)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    result = cli("view", "--port", port, *flags)
    address = re.search(r"http\S+", result.out)[0]
    assert (result.code, urlsplit(address).port) == (0, port)
    assert opened == ([] if flags else [address])


def test_the_command_refuses_in_one_line(refuses, monkeypatch):
    Path("bad.png").write_text("text")
    refuses("bad.png: not a picture", "view", "bad.png")
    refuses("absent.png", "view", "absent.png")
    refuses("65535", "view", "--port", "65536")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refuses("--port", "view", "--port", taken.getsockname()[1])
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    refuses("[view]", "view")
