"""Every example of every filter, through the emulator, the stand-in and NVRTC.

A new filter or kernel is covered as soon as its `Method.examples` reach it.
"""

import math

import numpy as np
import pytest

from gpufilt.backends import KERNELS, get_backend
from gpufilt.doctor.agreement import KERNEL_AGREEMENT, Comparison
from gpufilt.doctor.watching import watched
from gpufilt.engine import METHODS, FilterJob, all_examples, run
from tests.gpu import nvrtc

CHECKS = {check.label: check for check in all_examples()}
CASES = {f"{name}-{n}": case for name, method in METHODS.items() for n, case in enumerate(method.examples())}


def call(case, arrays, **options):
    others = dict(arrays)
    results = run(case.method, others.pop(case.method.inputs[0].name), **others, **options)
    return results if isinstance(results, tuple) else (results,)


def assert_agrees(backend, check):
    comparison = Comparison(get_backend(backend))
    whole = comparison.run(check)
    assert {kernel.name: found for kernel, found in comparison.kernels.items() if found < KERNEL_AGREEMENT} == {}
    assert whole >= check.agreement


@pytest.mark.parametrize("label", CHECKS)
def test_cuda_agrees_with_the_reference_in_both_orders_of_threads(cuda, label):
    if not cuda.real:
        cuda.order = "both"
    assert_agrees("cuda", CHECKS[label])
    # These lines would make CuPy compile CUB, for seconds each. gpufilt.backends.reduce has what to use instead.
    assert cuda.real or cuda.cub_compiles == {}


@pytest.mark.parametrize("label", CHECKS)
def test_cpu_agrees_with_the_reference(label):
    assert_agrees("cpu", CHECKS[label])


@pytest.mark.parametrize("label", CASES)
def test_arrays_are_copied_in_once_and_out_once(cuda, label):
    import cupy

    case = CASES[label]
    arrays = {name: np.asarray(value) for name, value in case.arrays.items() if value is not None}
    # The estimate reads samples of a bounded size, which on so small an example would look like the volume.
    estimate = FilterJob(case.method, arrays).settle(get_backend("cuda"))
    on_device = call(case, {name: cupy.asarray(array) for name, array in arrays.items()}, estimate=estimate)
    assert all(isinstance(result, cupy.ndarray) for result in on_device)

    cuda.reset()  # the tables of weights are on the device by now
    results = call(case, arrays, backend="cuda", estimate=estimate)
    shape = arrays[case.method.inputs[0].name].shape
    slack = math.prod(shape)  # bytes: a quarter of a volume, for scalars and counts
    extra_in = sum(copy.bytes for copy in cuda.uploads) - sum(array.nbytes for array in arrays.values())
    extra_out = sum(copy.bytes for copy in cuda.downloads) - sum(result.nbytes for result in results)
    assert 0 <= extra_in < slack + case.tables * math.prod(shape[:-1])
    assert 0 <= extra_out < slack


@pytest.mark.skipif(bool(nvrtc.unavailable()), reason=str(nvrtc.unavailable()))
@pytest.mark.parametrize("label", CHECKS)
def test_nvrtc_compiles_without_spills_or_doubles(cuda, label):
    cuda.reset()
    CHECKS[label].call(get_backend("cuda"))
    faults = []
    for name, code, options in {(launch.name, launch.code, launch.options) for launch in cuda.launches}:
        for architecture in nvrtc.architectures():
            found = nvrtc.compile_module(code, options, architecture)
            if found.spilled_bytes or found.stack_bytes or found.doubles or found.warnings:
                faults.append(f"{code.splitlines()[-2].strip()} of {name} on sm_{architecture}: {found}")
    assert not faults


def test_no_kernel_escapes_the_examples():
    reached = set()

    def note(call):
        reached.add(call.kernel)
        call.start()

    for check in CHECKS.values():
        check.call(watched(get_backend("cpu"), note))
    declared = {name: kernel for name, kernel in KERNELS.items() if name.startswith("gpufilt.")}
    assert [name for name, kernel in declared.items() if kernel not in reached] == []
