import asyncio
import json
import tempfile
import threading
from concurrent.futures import Future
from http.client import HTTPConnection
from importlib.util import find_spec
from types import SimpleNamespace
from urllib.parse import quote, urlsplit

import imageio.v3 as iio
import numpy as np
import pytest
from cases import centre, grey, photograph
from page import LAPTOP, chromium, find_chromium

from deblur import motion_psf
from deblur.imaging.tiling import scheduling
from deblur.options.files import Options


class Server:
    """A server in this process, and a client of it."""

    def __init__(self, address, scratch):
        parts = urlsplit(address)
        self.address, self.host, self.query = address, parts.netloc, parts.query
        (self.folder,) = scratch.iterdir()

    def request(self, path, body=None, token=True, **headers):
        if token:
            path += ("&" if "?" in path else "?") + self.query
        connection = HTTPConnection(self.host, timeout=200)
        sent = json.dumps(body) if isinstance(body, dict) else body
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET" if body is None else "POST", path, sent, headers)
        response = connection.getresponse()
        answer = SimpleNamespace(status=response.status, headers=response.headers)
        answer.body = response.read()
        connection.close()
        return answer

    def job(self, path, body):
        """Return the last line's result, or raise its error."""
        answer = self.request(path, body)
        if answer.status != 200:
            raise ValueError(answer.body.decode())
        last = json.loads(answer.body.splitlines()[-1])
        if "error" in last:
            raise ValueError(last["error"])
        return last.get("result", last)

    def upload(self, path, name=None, to="picture"):
        return self.job(f"/{to}?name={quote(name or path.name)}", path.read_bytes())

    def picture(self, path, body):
        answer = self.request(path, body)
        assert answer.status == 200, answer.body
        return iio.imread(answer.body)


@pytest.fixture
def serve(tmp_path_factory, monkeypatch):
    pytest.importorskip("aiohttp", reason="the [view] extra is not installed")
    from deblur.view.server import running

    scratch, stop, threads = tmp_path_factory.mktemp("server"), Future(), []
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def start(file=None, **options):
        started = Future()

        async def main():
            try:
                async with running(file, 0, Options(**options)) as address:
                    started.set_result(Server(address, scratch))
                    await asyncio.wrap_future(stop)
            except Exception as error:
                started.set_exception(error)

        threads.append(threading.Thread(target=asyncio.run, args=(main(),)))
        threads[-1].start()
        return started.result()

    yield start
    stop.set_result(None)
    for thread in threads:
        thread.join()
    assert list(scratch.iterdir()) == []


@pytest.fixture
def photo(tmp_path):
    blurred = photograph(centre(grey("camera"), 130), motion_psf(9, 30), 0.005).blurred
    iio.imwrite(tmp_path / "photo.png", np.rint(blurred[:100, :120] * 255).astype(np.uint8))
    return tmp_path / "photo.png"


@pytest.fixture
def gate(monkeypatch):
    """While `shut` is set, a restoration gets a third of the way and waits, or is cancelled."""
    gate = SimpleNamespace(
        shut=threading.Event(), reached=threading.Event(), cancelled=threading.Event()
    )

    class Gated(scheduling.ThreadPool):
        def __enter__(self):
            try:
                if gate.shut.is_set():
                    self.report(1 / 3)
                    gate.reached.set()
                while gate.shut.is_set():
                    self.report(1e-9)
                    threading.Event().wait(0.01)
            except scheduling.CancelledError:
                gate.cancelled.set()
                raise
            return self

    monkeypatch.setattr(scheduling, "ThreadPool", Gated)
    yield gate
    gate.shut.clear()


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None or find_spec("playwright") is None:
        pytest.skip("needs Playwright, and Chromium on the PATH or named by CHROMIUM")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(serve, browser):
    """Open the page. It may raise no error, and ask nothing of any other server."""
    context, faults = browser.new_context(viewport=LAPTOP), []

    def visit(*arguments, **options):
        server, page = serve(*arguments, **options), context.new_page()
        own = f"http://{server.host}/", "data:"
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line))
        page.goto(server.address)
        page.wait_for_selector("main:visible")
        return page

    yield visit
    context.close()
    assert faults == []
