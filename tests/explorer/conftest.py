from contextlib import ExitStack

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.explorer.survey import Survey
from gpufilt.synthetic import faulted, noisy
from tests.explorer.running import exploring
from tests.io import builders


@pytest.fixture
def explore():
    """Starts an explorer on some volumes, and gives its client."""
    with ExitStack() as stack:

        def start(*volumes, horizons=None, **more):
            survey = Survey(volumes, horizons or {}, [str(volumes[0].path)])
            return stack.enter_context(exploring(survey, **more))

        yield start


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("surveys")


@pytest.fixture(scope="session")
def ragged(folder):
    """Inlines 100 to 146 by 2, crosslines 300 to 339 and 0 to 252 ms, with a corner of 6 x 9 traces missing."""
    data = noisy(faulted((24, 40, 64)).clean, 5)
    i, j = np.indices(data.shape[:2]).reshape(2, -1)
    kept, metres = np.flatnonzero((i >= 6) | (j >= 9)), {(3255, "h"): 1}
    return gf.read(builders.survey(folder / "ragged.sgy", data, pick=kept, binary=metres))


@pytest.fixture(scope="session")
def line(folder):
    """CDPs 1001 to 1200, and 0 to 636 ms."""
    data = noisy(faulted((200, 160)).clean, 5)
    return gf.read(builders.segy(folder / "line.sgy", data, {21: 1001 + np.arange(200)}))


@pytest.fixture(scope="session")
def gathers(folder):
    """Shots 11 to 15 of 30 traces, each noisier than the last."""
    data = np.stack([noisy(faulted((30, 80), seed=k).clean, 12 - 3 * k) for k in range(5)])
    shot, trace = np.indices(data.shape[:2]).reshape(2, -1)
    fields = {9: 11 + shot, 13: 1 + trace, 37: 100 + 50 * trace}
    return gf.read(builders.segy(folder / "shots.sgy", data.reshape(-1, 80), fields), geometry="gathers", gather_byte=9)
