"""Who may ask: the holder of the printed address, from the page itself."""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, host: str, port: int) -> None:
        self._token = secrets.token_urlsafe(24)
        self._hosts = {f"{name}:{port}" for name in (host, "localhost")}
        if port == 80:
            self._hosts |= {host, "localhost"}
        self.address = f"http://{host}:{port}/?token={self._token}"

    def _is_token(self, text: str | None) -> bool:
        return text is not None and text.isascii() and secrets.compare_digest(text, self._token)

    def _refusal(self, request: web.Request) -> str | None:
        host = request.headers.get("Host", "").lower()
        if host not in self._hosts:
            return "this server answers only to its own address"
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "this server answers only its own page"
        # Never a cookie: browsers send those to every port of the host.
        places = request.query, request.match_info, request.headers
        if not any(self._is_token(place.get("token")) for place in places):
            return "open the whole address that deblur view printed, with its token"
        return None

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := self._refusal(request):
            return web.Response(status=403, text=refusal)
        return await handler(request)

    async def add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
