import functools

import pytest

from gpufilt.cli.main import make_parser
from tests.cli.conftest import cube, gpufilt, small_cube  # noqa: F401

one_parser = functools.cache(make_parser)


@pytest.fixture
def inspected():
    """Ask for this to have the report measure and draw the results."""


@pytest.fixture(autouse=True)
def quick_commands(request, monkeypatch):
    """On surveys this small, making the parser and the report's pictures takes most of a command's time."""
    monkeypatch.setattr("gpufilt.cli.main.make_parser", one_parser)
    if "inspected" not in request.fixturenames:
        monkeypatch.setattr("gpufilt.batch.surveys.inspect", lambda *_, **__: "")
