from pathlib import Path

import pytest

from gpufilt.synthetic import faulted, noisy
from tests.cli.running import runner
from tests.io import builders


@pytest.fixture
def gpufilt(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    return runner(capsys)


@pytest.fixture(scope="session")
def small_cube():
    return noisy(faulted((12, 64, 48)).clean, 5)


@pytest.fixture
def cube(gpufilt, small_cube):
    """The samples of in.sgy."""
    builders.survey(Path("in.sgy"), small_cube)
    return small_cube
