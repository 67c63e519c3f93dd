"""How long the first call on a GPU would compile, estimated with NVRTC. No GPU is used.

The call runs on the stand-in for CuPy, which lists what it needs. NVRTC then compiles each of gpufilt's modules as CuPy
would. For each kernel of CuPy's own it compiles an elementwise kernel of that layout against CuPy's headers, which take
most of such a kernel's time. Loading the modules and planning the FFTs need a device, and are not counted.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.report import Report
from gpufilt.backends import choice
from tests import emulator
from tests.emulator.standin.compiling import Variant
from tests.gpu import nvrtc

ARCHITECTURE = 90
SIZE = 48
MOST_SECONDS = 10
_TYPES = {"bool": "bool", "float32": "float", "float64": "double", "complex64": "complex<float>", "int64": "long long"}
_HEADERS = ("complex.cuh", "carray.cuh", "atomics.cuh", "math_constants.h")


def run(report: Report) -> None:
    headers = Path(os.environ.get("GPUFILT_REAL_CUPY") or Path(sys.prefix) / "real-cupy") / "cupy/_core/include"
    if reason := nvrtc.unavailable() or (not headers.is_dir() and f"CuPy's headers are not in {headers}"):
        print(f"  not measured: {reason}; see docs/backends.md")
        return
    with emulator.installed() as device:
        choice.forget()  # so that the test kernel counts too
        gf.denoise(volume(SIZE), backend="cuda")
        modules = {(launch.code, launch.options) for launch in device.launches}
        variants, cub = list(device.variants), len(device.cub_compiles)
    includes = [f"-I{headers}", *(f"-I{folder}" for folder in (headers / "cupy/_cccl").iterdir() if folder.is_dir())]
    # The backend has CuPy precompile headers, unless the user imported CuPy first or said otherwise.
    more = ["--pch"] if os.environ.get("CUPY_NVRTC_USE_PCH") != "0" else []
    ours = sum(_seconds(code, [*options, *more]) for code, options in modules)
    theirs = sum(_seconds(_elementwise(variant), ["--std=c++17", *includes, *more]) for variant in variants)
    report.figure(f"first denoise, NVRTC on {len(modules)} modules of ours", ours, "s")
    report.figure(f"first denoise, NVRTC on {len(variants)} kernels like CuPy's", theirs, "s")
    report.figure("first denoise, NVRTC in all (no GPU run)", ours + theirs, "s", at_most=MOST_SECONDS)
    report.figure("first denoise, reductions that compile CUB", cub, at_most=0)


def _seconds(code: str, options: Sequence[str]) -> float:
    start = time.process_time()
    nvrtc.compile_afresh(code, options, ARCHITECTURE)
    return time.process_time() - start


def _elementwise(variant: Variant) -> str:
    """A kernel that passes each of the variant's arrays on to the next."""
    arrays = [operand for operand in variant.operands if operand]
    kinds = [_TYPES.get(dtype, "int") for dtype, _ in arrays]
    parameters = [f"CArray<{kinds[n]}, {variant.ndim}, {int(dense)}, 1> a{n}," for n, (_, dense) in enumerate(arrays)]
    steps = [f"a{n}[at.get()] = ({kinds[n]})(a{n - 1}[at.get()] != ({kinds[n - 1]})0);" for n in range(1, len(arrays))]
    return "".join(f"#include <cupy/{header}>\n" for header in _HEADERS) + (
        f'extern "C" __global__ void operation({" ".join(parameters)} CIndexer<{variant.ndim}, 1> at) {{\n'
        f"#pragma unroll 1\nCUPY_FOR(i, at.size()) {{ at.set(i); {' '.join(steps)} }} }}\n"
    )
