"""The real CuPy, which installs and imports without a driver, has everything that we use.

It is kept out of the tests' own environment, where every first call would warn that it finds no GPU:

    pip install --target .venv/real-cupy --no-deps cupy-cuda13x cuda-pathfinder

GPUFILT_REAL_CUPY names another folder.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def answers():
    named = os.environ.get("GPUFILT_REAL_CUPY")
    folder = Path(named or Path(sys.prefix) / "real-cupy")
    if not named and not folder.is_dir():
        pytest.skip(f"CuPy is not installed in {folder}; see docs/backends.md")
    environment = {name: value for name, value in os.environ.items() if name != "GPUFILT_BACKEND"}
    environment |= {"PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)]), "CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, "-m", "tests.gpu.real_cupy"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_stand_in_offers_nothing_that_cupy_lacks(answers):
    assert answers["stand_in"] == []


def test_every_name_and_keyword_in_the_product_exists(answers):
    assert answers["product"] == {}


def test_invented_names_and_keywords_would_be_found(answers):
    assert answers["planted"] == ["cupy.errstate", "cupy.sum(where)", "cupyx.scipy.fft.rfft(workers)"]


def test_no_driver_leads_to_the_cpu_with_one_warning(answers):
    seen = answers["without_a_driver"]
    assert not seen["imported_early"]
    assert seen["same_as_cpu"]
    (warning,) = seen["warnings"]
    assert "cpu backend" in warning
    assert "driver" in warning
    assert "pip install" in seen["forced"]
