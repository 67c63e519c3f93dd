"""An explorer on a free port of this process, and requests to it as the page makes them."""

import asyncio
import http.client
import json
import struct
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np

from gpufilt.backends import get_backend
from gpufilt.explorer.server import Server
from gpufilt.explorer.serving import routes


class Refused(Exception):
    pass


class Client:
    def __init__(self, address):
        self.address, self.port, self.token = address, urlsplit(address).port, address.partition("token=")[2]

    def send(self, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.request("GET" if body is None else "POST", path, body, headers)
        return connection

    def fetch(self, path, body=None, **headers):
        connection = self.send(path, body, **headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def ask(self, route, **request):
        """The facts of an answer, with its "pictures" as (column, row)."""
        response = self.fetch(f"/{self.token}/api/{route}", json.dumps(request))
        if response.status != 200:
            raise Refused(f"{response.status}: {response.body.decode()}")
        (length,) = struct.unpack_from("<I", response.body)
        facts = json.loads(response.body[4 : 4 + length])
        if "columns" in facts:
            shape = (-1, facts["columns"]["size"], facts["rows"]["size"])
            facts["pictures"] = np.frombuffer(response.body, "<f4", offset=4 + length).reshape(shape)
        return facts


@contextmanager
def serving(table):
    server = Server(table, lambda error: str(error) if isinstance(error, ValueError | OSError) else None)
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    thread = threading.Thread(target=loop.run_until_complete, args=(server.serve(stop),))
    thread.start()
    try:
        yield Client(server.address)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
        loop.close()


def exploring(survey, recipe=None, backend="cpu"):
    return serving(routes(survey, get_backend(backend), recipe, None))
