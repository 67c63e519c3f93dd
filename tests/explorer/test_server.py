"""The server's guards, and how it cancels work."""

import json
import re
import threading
import time

import pytest

from gpufilt.explorer.cancelling import Cancelled
from gpufilt.explorer.frames import Answer
from gpufilt.explorer.server import Route, Server
from tests.explorer.running import Refused, serving


@pytest.fixture
def client():
    """Its one route works until it is cancelled, fails, or answers, as the request says."""
    started, stopped = threading.Event(), threading.Event()

    def answer(request, work):
        work.begin("Filtering")
        try:
            while request.get("endless"):
                work.report(0.25)
                started.set()
                time.sleep(0.005)
        except Cancelled:
            stopped.set()
            raise
        return Answer({"share": 1 / request.get("parts", 1)})

    with serving({"job": Route(answer, "job")}) as client:
        client.started, client.stopped = started, stopped
        yield client


def test_nothing_is_served_without_the_token(client):
    token, wrong = client.token, "0" * 32
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{32}", client.address)
    for path, body in (("/?token={}", None), ("/{}/main.js", None), ("/{}/api/progress", None), ("/{}/api/job", "{}")):
        assert client.fetch(path.format(token), body).status == 200
        for other in (wrong, token[:-1], "", "%C3%A9"):
            refused = client.fetch(path.format(other), body)
            assert refused.status == 403
            assert token.encode() not in refused.body
    assert b"Open the whole address" in client.fetch("/").body


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9000", 200), ("127.0.0.1", 200), ("[::1]:80", 200), ("example.test", 403), ("localhost.test:80", 403)],
)
def test_the_host_header_must_name_loopback_on_any_port(client, host, status):
    assert client.fetch(f"/?token={client.token}", Host=host).status == status


def test_only_the_pages_own_files_are_served(client):
    for name in ("server.py", "../server.py", "..%2Fserver.py", "compiler.js", "api/nothing", "index.html"):
        assert client.fetch(f"/{client.token}/{name}").status in (404, 405)
    page = client.fetch(f"/?token={client.token}")
    assert "default-src 'none'; script-src 'self';" in page.headers["Content-Security-Policy"]
    for name in re.findall(r'(?:src|href)="([\w.-]+)"', page.body.decode()):
        assert client.fetch(f"/{client.token}/{name}").status == 200


def test_a_port_in_use_is_named(client):
    with pytest.raises(OSError, match=f"cannot listen on port {client.port}: .*--port"):
        Server({}, str, client.port)


def test_a_new_request_cancels_the_old_one(client):
    old = client.send(f"/{client.token}/api/job", json.dumps({"endless": True}))
    assert client.started.wait(30)
    assert json.loads(client.fetch(f"/{client.token}/api/progress").body) == {"job": ["Filtering", 0.25]}
    assert client.ask("job", parts=2) == {"share": 0.5}
    assert old.getresponse().status == 409
    old.close()


def test_work_stops_when_the_page_gives_up(client):
    connection = client.send(f"/{client.token}/api/job", json.dumps({"endless": True}))
    assert client.started.wait(30)
    connection.close()
    assert client.stopped.wait(30)


def test_a_failure_is_told_in_words_and_its_log_has_no_token(client, caplog):
    with pytest.raises(Refused, match=r"500: gpufilt failed.*ZeroDivisionError"):
        client.ask("job", parts=0)
    assert "ZeroDivisionError" in caplog.text
    assert client.token not in caplog.text
    assert client.fetch(f"/{client.token}/api/job", "[").status == 400
    assert client.ask("job") == {"share": 1}
