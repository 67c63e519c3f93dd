"""Fixtures for all tests.

A test that takes `cuda`, or `backend` when that is "cuda", runs on an emulated device (tests/emulator).
These tests carry the marker `gpu`, and `pytest -m gpu` runs them on a real device instead.
"""

import re
import sys
from pathlib import Path

import pytest

import gpufilt._public  # noqa: F401 (tests are parametrised over the filters that it registers)
from tests import emulator

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


class RealDevice:
    """What `cuda` yields under `-m gpu`. A real device has no counters and no settings."""

    real = True

    def reset(self):
        pass

    def __getattr__(self, name):
        pytest.skip(f"only the emulated device has '{name}'")

    def __setattr__(self, name, value):
        pytest.skip(f"only the emulated device has '{name}'")


def wants_real_device(config):
    return bool(re.search(r"(?<!not )\bgpu\b", config.option.markexpr))


def pytest_configure(config):
    if not wants_real_device(config):
        sys.modules["cupy"] = None  # so that the default backend is cpu on a machine with a GPU too
        return
    try:
        import cupy

        cupy.cuda.runtime.getDeviceCount()
    except (ImportError, RuntimeError) as error:
        raise pytest.UsageError(f"-m gpu needs CuPy and a CUDA device: {error}") from None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "cuda" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.gpu)


@pytest.fixture
def cuda(request):
    """A CUDA device behind `import cupy`; see `EmulatedDevice` for its counters and settings."""
    if wants_real_device(request.config):
        yield RealDevice()
        return
    if reason := emulator.unavailable():
        pytest.skip(reason)
    with emulator.installed() as device:
        yield device


@pytest.fixture(params=["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    """The name of each backend in turn."""
    if request.param == "cuda":
        request.getfixturevalue("cuda")
    return request.param


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real surveys, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the surveys in ../shared/data are not distributed with the repository")
    return SHARED_DATA
