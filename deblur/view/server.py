"""The server's life: a port on this machine and a private folder, until it is told to stop."""

import asyncio
import os
import signal
import socket
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from aiohttp import web

from deblur.options.files import Options
from deblur.view.guard import Guard
from deblur.view.routes import Routes
from deblur.view.session import Session
from deblur.view.uploads import NamedFile

HOST = "127.0.0.1"
_STOP_SIGNALS = "SIGINT", "SIGTERM", "SIGHUP"
_LONGEST_HEADER = 2**20  # Browsers send us the cookies of every other program on this host.


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ValueError(f"cannot use port {port} ({cause}); choose another with --port") from error


@asynccontextmanager
async def running(file: Path | None, port: int, options: Options) -> AsyncIterator[str]:
    """Yield the page's address. On the way out, all work stops and every upload is removed."""
    with _listen(port) as listener, tempfile.TemporaryDirectory(prefix="deblur-view-") as folder:
        session = Session(Path(folder), options)
        if file is not None:
            session.document = await asyncio.to_thread(session.read, NamedFile.local(file))
        guard, routes = Guard(HOST, listener.getsockname()[1]), Routes(session)
        app = web.Application(middlewares=[guard.check, routes.one_line_errors])
        app.on_response_prepare.append(guard.add_headers)
        app.add_routes(routes.table())
        runner = web.AppRunner(
            app,
            handler_cancellation=True,
            access_log=None,
            shutdown_timeout=0.2,
            max_field_size=_LONGEST_HEADER,
        )
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield guard.address
        finally:
            await runner.cleanup()
            routes.close()


def serve(file: Path | None, port: int, options: Options, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C, or until the terminal closes. `options` sets the cores and the limits."""

    async def main() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        async with running(file, port, options) as address:
            for name in _STOP_SIGNALS:
                # On Windows there is only Ctrl-C, which cancels this task. Under nohup it goes on.
                with suppress(NotImplementedError, AttributeError):
                    if signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
                        loop.add_signal_handler(getattr(signal, name), stop.set)
            announce(address)
            await stop.wait()

    asyncio.run(main())
