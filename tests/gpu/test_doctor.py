"""`gpufilt doctor` passes a sound installation, and finds bugs planted in the kernels."""

import math

import numpy as np
import pytest

from gpufilt.backends import choice, get_backend
from gpufilt.backends import cuda as cuda_backend
from gpufilt.cli import doctor
from gpufilt.cli.main import main
from gpufilt.doctor import speed
from gpufilt.doctor.agreement import decibels
from gpufilt.engine import METHODS, all_examples, example_data


@pytest.fixture
def examine(monkeypatch, capsys):
    """Runs the command on the structure tensor alone, since test_examples.py covers the other filters."""
    checks = [check for check in all_examples() if check.label in ("structure-tensor-1", "eigensystems")]
    monkeypatch.setattr(doctor, "all_examples", lambda: checks)
    monkeypatch.setattr(speed, "METHODS", {"structure-tensor": METHODS["structure-tensor"]})
    monkeypatch.delenv("GPUFILT_BACKEND", raising=False)
    choice.forget()
    yield lambda *flags: (main(["doctor", *flags]), " ".join(" ".join(capsys.readouterr()).split()))
    choice.forget()


@pytest.fixture
def plant(monkeypatch, cuda):
    """Changes the text that goes to CuPy."""
    cuda.order = "both"
    original = cuda_backend.device_source

    def replace(right, wrong):
        monkeypatch.setattr(cuda_backend, "device_source", lambda *a, **k: original(*a, **k).replace(right, wrong))

    return replace


def test_without_cupy_it_checks_the_cpu_and_says_what_to_install(examine):
    status, report = examine()
    assert status == 0
    assert "cuda cannot run" in report
    assert "pip install" in report
    assert "chosen cpu, because it is the fastest that works" in report
    assert "All is well" in report


def test_a_backend_that_was_asked_for_and_cannot_run_fails(examine):
    status, report = examine("--backend", "cuda")
    assert status == 1
    assert "FAILED: the cuda backend cannot run" in report


def test_it_checks_and_times_a_device(examine, cuda):
    status, report = examine("--benchmark", "--size", "16")
    assert status == 0
    for expected in ("compute capability", "chosen cuda", "a copy within memory", "% ", "separable 9 "):
        assert expected in report


def test_every_plain_filter_can_be_timed():
    kernels = {}
    for method in speed.plain_filters():
        assert speed.time_filter(get_backend("cpu"), method, example_data(3)[:4, :5], kernels) > 0
    assert {"separable", "diffusion_step"} < kernels.keys()


def test_a_wrong_formula_is_traced_to_its_kernel(examine, plant):
    plant("sign * e.vectors[0][a]", "1.01f * sign * e.vectors[0][a]")
    status, report = examine()
    assert status == 1
    assert "FAILED: eigensystems, leading_eigenpair." in report


def test_a_kernel_that_crashes_is_reported(examine, plant):
    plant("k < (unsigned)nk;", "k <= (unsigned)nk;")
    status, report = examine()
    assert status == 1
    assert "out of bounds" in report


def test_a_device_that_fails_its_first_check_is_not_chosen(examine, plant):
    plant("x < 0 ? ~x", "x < 0 ? -x")
    _, report = examine()
    assert "wrong values" in report
    assert "chosen cpu" in report


@pytest.mark.parametrize("flags", [("--size", "64"), ("--benchmark", "--size", "3")])
def test_bad_sizes_are_refused(examine, flags):
    status, report = examine(*flags)
    assert status != 0
    assert "--size" in report


def test_decibels():
    ones = np.ones(1000)
    assert decibels(ones, 1.001 * ones) == pytest.approx(60)
    assert decibels([np.nan, 1, np.inf], [np.nan, 1, np.inf]) == math.inf
    spiked, holed = np.r_[ones[1:], 5], np.r_[ones[1:], np.nan]
    assert decibels(ones, spiked) < 20
    assert decibels(ones, spiked, ignored=0.001) == math.inf
    assert decibels(ones, holed, ignored=0.001) == decibels(0 * ones, ones) == decibels(ones, ones[1:]) == -math.inf
