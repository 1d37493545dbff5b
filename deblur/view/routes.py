"""The server's addresses. Each checks what it was sent, and hands the work to the session."""

import asyncio
import re
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from deblur.errors import EXPECTED
from deblur.view import controls, uploads
from deblur.view.choices import box, number, typed
from deblur.view.display import Look
from deblur.view.jobs import Job, Json, Lane, one_line
from deblur.view.session import Session
from deblur.view.uploads import NamedFile

# The system's own table is not asked: on Windows it may call a script plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_LINK = re.compile(rb' (?:href|src)="(?=\w+\.\w+")')
_MOST_DECADES = 6


def _static() -> list[web.RouteDef]:
    """Give each of the page's files a route of its own, so that no request names a path.

    They lie under the token, so that a module's relative imports carry it too.
    """

    def serve(name: str, body: bytes) -> web.RouteDef:
        kind, is_page = _TYPES[PurePath(name).suffix], name == "index.html"

        async def handler(request: web.Request) -> web.Response:
            folder = f"/page/{quote(request.query.get('token', ''), safe='')}/".encode()
            sent = _LINK.sub(rb"\g<0>" + folder, body) if is_page else body
            return web.Response(body=sent, content_type=kind, charset="utf-8")

        return web.get("/" if is_page else f"/page/{{token}}/{name}", handler)

    found = (files("deblur.view") / "static").iterdir()
    return [serve(f.name, f.read_bytes()) for f in found if PurePath(f.name).suffix in _TYPES]


async def _sent(request: web.Request) -> Json:
    return typed("the request", await request.json(), dict)


def _page(sent: Json) -> int:
    return typed("page", sent.get("page", 0), int)


def _look(sent: Json) -> Look:
    faint, white = (number(name, sent.get(name, 0)) for name in ("faint", "white"))
    if max(abs(faint), abs(white)) > _MOST_DECADES:
        raise ValueError("the stretch is out of range")
    channel = typed("channel", sent.get("channel", 0), int)
    return Look(channel, typed("stretched", sent.get("stretched", False), bool), faint, white)


class Routes:
    def __init__(self, session: Session) -> None:
        self._session = session
        names = "picture", "psf", "blur", "preview", "save"
        self._lanes = {name: Lane(session.reword) for name in names}

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()

    def table(self) -> list[web.RouteDef]:
        return [
            *_static(),
            web.get("/state", self._state),
            web.post("/picture", partial(self._upload, "picture", self._session.open)),
            web.post("/psf", partial(self._upload, "psf", self._session.open_psf)),
            web.post("/command", self._command),
            web.post("/blur", self._blur),
            web.post("/preview", self._preview),
            web.post("/before", self._before),
            web.post("/after", self._after),
            web.post("/save", self._save),
            web.get("/saved/{id}", self._download),
        ]

    @web.middleware
    async def one_line_errors(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except web.HTTPException:
            raise
        except Exception as error:
            status = 400 if isinstance(error, EXPECTED) else 500
            line = self._session.reword(one_line(error)).encode(errors="replace")
            return web.Response(status=status, body=line, content_type="text/plain")

    async def _state(self, _: web.Request) -> web.Response:
        document = self._session.document
        picture = document and document.describe()
        return web.json_response({"controls": controls.describe(), "picture": picture})

    async def _upload(
        self, lane: str, use: Callable[[NamedFile, Job], Json], request: web.Request
    ) -> web.StreamResponse:
        session, name = self._session, request.query.get("name", "")
        chunks = request.content.iter_any()
        file = await uploads.receive(session.folder, name, request.content_length, chunks)

        def tidy() -> None:
            if not session.holds(file):
                file.discard()

        return await self._lanes[lane].run(request, partial(use, file), tidy)

    async def _command(self, request: web.Request) -> web.Response:
        _, choices = self._session.choices(await _sent(request))
        return web.json_response({"command": choices.command()})

    async def _blur(self, request: web.Request) -> web.StreamResponse:
        work = partial(self._session.blur, *self._session.choices(await _sent(request)))
        return await self._lanes["blur"].run(request, work)

    async def _preview(self, request: web.Request) -> web.StreamResponse:
        sent = await _sent(request)
        document, choices = self._session.choices(sent)
        page, region = _page(sent), box("region", sent.get("region"))
        work = partial(document.preview, choices.options, page, region)
        return await self._lanes["preview"].run(request, work)

    async def _before(self, request: web.Request) -> web.Response:
        sent = await _sent(request)
        document = self._session.current(sent.get("picture"))
        page, step = _page(sent), typed("step", sent.get("step"), int)
        region = box("region", sent.get("region"))
        png = await asyncio.to_thread(document.before_png, page, region, step, _look(sent))
        return web.Response(body=png, content_type="image/png")

    async def _after(self, request: web.Request) -> web.Response:
        sent = await _sent(request)
        document = self._session.current(sent.get("picture"))
        name, page = typed("preview", sent.get("preview"), str), _page(sent)
        png = await asyncio.to_thread(document.after_png, name, page, _look(sent))
        return web.Response(body=png, content_type="image/png")

    async def _save(self, request: web.Request) -> web.StreamResponse:
        work = partial(self._session.save, *self._session.choices(await _sent(request)))
        return await self._lanes["save"].run(request, work)

    async def _download(self, request: web.Request) -> web.FileResponse:
        saved = self._session.saved(request.match_info["id"])
        name = quote(saved.name, safe="", errors="replace")
        headers = {
            "Content-Disposition": f"attachment; filename*=UTF-8''{name}",
            "Content-Type": "application/octet-stream",
        }
        return web.FileResponse(saved.path, headers=headers)
