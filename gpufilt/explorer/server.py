"""The web server. It listens on loopback, checks the Host header and a token, and serves only the page's own files."""

from __future__ import annotations

import asyncio
import hmac
import importlib.util
import json
import logging
import secrets
import struct
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tornado import httpserver, netutil, web

from gpufilt.explorer.cancelling import Cancelled, Work
from gpufilt.explorer.frames import Answer

_HOSTS = ("127.0.0.1", "localhost", "[::1]")  # on any port, because the near end of an SSH tunnel may have another
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # BokehJS styles its plots with <style> elements, and draws its icons from data: addresses.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:;"
    " style-src 'self' 'unsafe-inline'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_LARGEST_REQUEST = 1 << 20  # bytes


class Route(NamedTuple):
    """What answers one kind of request, and the name of the thread in which it does."""

    answer: Callable[[Mapping[str, Any], Work], Answer]
    thread: str


class Server:
    """Serves the page at `address`, and each route at /TOKEN/api/NAME.

    `explain` gives the words for an error that a user can mend, and None for any other.
    """

    def __init__(self, routes: Mapping[str, Route], explain: Callable[[Exception], str | None], port: int = 0) -> None:
        self.routes, self.explain, self.token = routes, explain, secrets.token_hex(16)
        try:
            self._sockets = netutil.bind_sockets(port, "127.0.0.1")
        except OSError as error:
            raise OSError(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from None
        self.address = f"http://127.0.0.1:{self._sockets[0].getsockname()[1]}/?token={self.token}"
        self.threads = {route.thread: ThreadPoolExecutor(1, f"gpufilt-{route.thread}") for route in routes.values()}
        self.working: dict[tuple[str, str], Work] = {}  # by the page that asked, and the route

    async def serve(self, until: asyncio.Event) -> None:
        """Answer requests until the event is set or the task is cancelled, and then stop all work."""
        bokeh = importlib.util.find_spec("bokeh")  # only its JavaScript is used, so it is not imported
        assert bokeh is not None and bokeh.origin
        library = Path(bokeh.origin).parent / "server" / "static" / "js"
        handlers: Any = [
            (r"/", _Page),
            (r"/\w+/api/progress", _Progress),
            (r"/\w+/api/(\w+)", _Request),
            (r"/\w+/(bokeh(?:-api)?\.min\.js)", _File, {"path": str(library)}),
            (r"/\w+/(\w+\.(?:js|css))", _File, {"path": str(_STATIC)}),
        ]
        # Nothing is logged, since every address holds the token.
        application = web.Application(handlers, explorer=self, default_handler_class=_Nothing, log_function=id)
        server = httpserver.HTTPServer(application, max_body_size=_LARGEST_REQUEST)
        server.add_sockets(self._sockets)
        try:
            await until.wait()
        finally:
            server.stop()
            for work in self.working.values():
                work.cancelled = True
            await server.close_all_connections()
            for thread in self.threads.values():
                await asyncio.to_thread(thread.shutdown)


class _Guarded(web.RequestHandler):
    @property
    def server(self) -> Server:
        return self.settings["explorer"]

    def set_default_headers(self) -> None:
        for name, value in {**_HEADERS, "Cache-Control": "no-store"}.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """The page has the token in its query, and all that it loads has the token as the first part of the path.

        A cookie would not do, because browsers send it to every other server on localhost too.
        """
        path, hosted = self.request.path, "Host" in self.request.headers
        token = self.get_query_argument("token", "") if path == "/" else path.partition("/")[2].partition("/")[0]
        if not hosted or self.request.host_name not in _HOSTS:
            self.refuse(403, "The explorer answers only to the names 127.0.0.1 and localhost.")
        elif not hmac.compare_digest(token.encode(), self.server.token.encode()):
            self.refuse(403, "The token is missing or wrong. Open the whole address that gpufilt view printed.")

    def refuse(self, status: int, words: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(words.encode(errors="replace"))

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not isinstance(error, web.HTTPError):
            logging.getLogger(__name__).error("the explorer failed on a request", exc_info=error)


class _Nothing(_Guarded):
    def get(self) -> None:
        self.refuse(404, "There is nothing at this address.")


class _File(_Guarded, web.StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Cache-Control", "private, no-cache")

    def get_content_type(self) -> str:
        """Not left to the system's table of types, which on Windows may call a script plain text."""
        return "text/css" if self.path.endswith(".css") else "text/javascript"


class _Page(_Guarded):
    def get(self) -> None:
        self.finish((_STATIC / "index.html").read_text(encoding="utf-8").replace("TOKEN", self.server.token))


class _Progress(_Guarded):
    def get(self) -> None:
        """The stage of each request of this page that is not answered yet."""
        page = self.get_query_argument("page", "")
        working = self.server.working.items()
        self.finish({route: [work.stage, work.fraction] for (asker, route), work in working if asker == page})


class _Request(_Guarded):
    def initialize(self) -> None:
        self.work = Work()

    def on_connection_close(self) -> None:
        self.work.cancelled = True

    async def post(self, name: str) -> None:
        """Answer in the route's thread. The request cancels the one that the same page sent to this route before."""
        server, key = self.server, (self.get_query_argument("page", ""), name)
        if name not in server.routes:
            return self.refuse(404, "There is nothing at this address.")
        if earlier := server.working.get(key):
            earlier.cancelled = True
        server.working[key] = self.work
        thread = server.threads[server.routes[name].thread]
        try:
            body = await asyncio.get_running_loop().run_in_executor(thread, self._answer, server.routes[name])
        except Cancelled:
            return self.refuse(409, "A newer request took the place of this one.")
        except Exception as error:
            if words := server.explain(error):
                return self.refuse(400, words)
            self.log_exception(None, error, None)
            return self.refuse(500, f"gpufilt failed, and its terminal has the details: {error!r}")
        finally:
            if server.working.get(key) is self.work:
                del server.working[key]
        self.set_header("Content-Type", "application/octet-stream")
        self.finish(body)

    def _answer(self, route: Route) -> bytes:
        self.work.check()
        request = json.loads(self.request.body or "{}")
        if not isinstance(request, dict):
            raise ValueError("a request is a JSON object")
        return packed(route.answer(request, self.work))


def packed(answer: Answer) -> bytes:
    """Four bytes for the length of the facts, the facts as JSON, and then the pictures as little-endian float32."""
    facts = json.dumps(answer.facts, default=_listed, allow_nan=False).encode()
    facts += b" " * (-len(facts) % 4)
    pictures = [np.ascontiguousarray(picture, "<f4").data for picture in answer.pictures]
    return b"".join([struct.pack("<I", len(facts)), facts, *pictures])


def _listed(array: Any) -> Any:
    """An array for JSON, with null in place of NaN."""
    return np.ma.masked_invalid(np.array(array)).tolist()
