"""What decides the speed of the CUDA kernels, measured without a GPU.

Registers come from NVRTC, and traffic with global memory from the emulator in tests/.
"""

import math

import numpy as np

import gpufilt._public  # noqa: F401 (registers the filters)
from benchmarks.gpu import inputs
from gpufilt.backends import get_backend
from gpufilt.doctor.watching import watched
from gpufilt.engine import METHODS, all_examples
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.filters.structure.smoothing import gaussian
from tests import emulator
from tests.gpu import nvrtc

HOT_SHAPE = (128, 96, 256)
SHAPE = (10, 24, 96)
ARCHITECTURE = 80
HEADING = (
    "| kernel | registers | shared bytes | least bytes | bytes by blocks | ratio | coalescing | accesses |\n"
    "|---|--:|--:|--:|--:|--:|--:|--:|"
)


def run(report):
    if reason := emulator.unavailable() or nvrtc.unavailable():
        print(f"  not measured: {reason}")
        return
    with emulator.installed() as device:
        backend = get_backend("cuda")
        device.count_traffic = True
        print(f"\nHand-made schedules, {HOT_SHAPE}\n\n{HEADING}")
        ratios = {label: print_row(label, launch, math.prod(HOT_SHAPE)) for label, launch in hot(device, backend)}
        print(f"\nOne thread for each site, {SHAPE}\n\n{HEADING}")
        for name, (launch, voxels) in sorted(others(device, backend).items()):
            print_row(f"`{name}`", launch, voxels)
    print()
    for label, ratio in ratios.items():
        report.figure(f"{label}, traffic / least", ratio, "x", at_most=1.5)


def print_row(label, launch, voxels):
    """Print a launch's figures for each voxel, and return its traffic over the least."""
    traffic, registers = launch.traffic, nvrtc.compile_module(launch.code, launch.options, ARCHITECTURE).registers
    ratio = traffic.by_blocks / traffic.by_launch
    coalescing = min(traffic.wanted_by_warps / max(traffic.by_warps, 1), 1)
    print(
        f"| {label} | {registers} | {launch.shared_bytes:,} | {traffic.by_launch / voxels:.1f}"
        f" | {traffic.by_blocks / voxels:.1f} | {ratio:.2f} | {coalescing:.0%}"
        f" | {traffic.requested / voxels / 4:,.0f} |",
        flush=True,
    )
    return ratio


def hot(device, backend):
    """(label, launch) for the kernels behind the Gaussian and the diffusion step."""
    u, previous, scale = backend.zeros((3, *HOT_SHAPE))
    for label, sigma, times in (("σ = 1", 1, None), ("product, ρ = 3", 3, scale)):
        device.reset()
        gaussian(backend, u, sigma, times=times)
        yield f"Gaussian across planes, {label}", device.launches[0]
        yield f"Gaussian within planes, {label.removeprefix('product, ')}", device.launches[1]
    for label, components, factor in (("vector", 3, None), ("vector and factor", 3, scale), ("full tensor", 6, None)):
        field = backend.zeros((components, *HOT_SHAPE))
        diffusion_step(backend, u, field, factor, keep=1, rate=1, previous=previous, out=previous)
        yield f"diffusion step, {label}", device.launches[-1]


def others(device, backend):
    """{name: (launch, voxels)} for the other kernels. The examples run on the CPU, and each kernel once emulated."""
    found, voxels = {}, None

    def watch(call):
        if call.kernel.name not in found and call.kernel.name not in ("separable", "diffusion_step"):
            copies = {id(value): backend.upload(value) for value in call.arguments if isinstance(value, np.ndarray)}
            backend.run(call.kernel, call.shape, *(copies.get(id(a), a) for a in call.arguments), **call.constants)
            found[call.kernel.name] = device.launches[-1], voxels or math.prod(call.shape)
        call.start()

    cpu = watched(get_backend("cpu"), watch)
    for method in METHODS.values():
        for case in method.examples():
            data = case.arrays[method.inputs[0].name]
            if data.ndim == 3:
                voxels = math.prod(SHAPE)
                inputs.call(inputs.grown(case, SHAPE), cpu)
    voxels = None
    for check in all_examples():
        check.call(cpu)
    return found
