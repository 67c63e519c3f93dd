"""Compile a module as CuPy would, with NVRTC, which needs neither a GPU nor a driver."""

import importlib.util
import json
import os
import re
from pathlib import Path
from typing import NamedTuple

from tests import emulator
from tests.emulator.build import cached

# GPUFILT_ARCHITECTURES=all, or a list such as 80,90, chooses others.
ALL_ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
USUAL_ARCHITECTURES = (75, 120)  # the oldest and the newest, which have different code generators

_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class CompileError(Exception):
    """NVRTC refuses the source."""


class Compiled(NamedTuple):
    registers: int
    shared_bytes: int  # static only
    spilled_bytes: int
    stack_bytes: int  # arrays that did not fit in registers, or are indexed at run time
    doubles: bool
    warnings: list  # but for unused names, of which a shared header always has some


def unavailable():
    """Say why NVRTC cannot run here, or return None."""
    if not (importlib.util.find_spec("cuda") and importlib.util.find_spec("cuda.bindings")):
        return "NVRTC is not installed: pip install cuda-bindings nvidia-cuda-nvrtc"
    return emulator.unavailable()  # which records the modules


def architectures():
    chosen = os.environ.get("GPUFILT_ARCHITECTURES")
    if not chosen:
        return USUAL_ARCHITECTURES
    return ALL_ARCHITECTURES if chosen == "all" else tuple(int(number) for number in chosen.split(","))


def compile_module(code, options, architecture):
    """What the one kernel in `code` needs on a device of this architecture."""
    from cuda.bindings import nvrtc

    def make(folder):
        (folder / "built.json").write_text(json.dumps(compile_afresh(code, options, architecture)))

    key = [Path(__file__).read_text(), str(nvrtc.nvrtcVersion()), code, *options, str(architecture)]
    return Compiled(*json.loads(Path(cached(key, make, ".json")).read_text()))


def compile_afresh(code, options, architecture):
    """As `compile_module`, with no cache."""
    from cuda.bindings import nvrtc

    def text(get_size, get):
        buffer = b" " * get_size(program)[1]
        get(program, buffer)
        return buffer.decode().rstrip("\0")

    # The driver's cache would answer without the assembler's report.
    flags = [*options, *_ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
    _, program = nvrtc.nvrtcCreateProgram(code.encode(), b"kernel.cu", 0, [], [])
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), [flag.encode() for flag in flags])
        log = text(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
        if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
            raise CompileError(log)
        ptx = text(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX)
    finally:
        nvrtc.nvrtcDestroyProgram(program)

    def total(unit):
        return sum(int(number) for number in re.findall(rf"(\d+) {unit}", log))

    return Compiled(
        registers=int(re.search(r"Used (\d+) registers", log)[1]),
        shared_bytes=total("bytes smem"),
        spilled_bytes=total("bytes spill"),
        stack_bytes=total("bytes stack frame"),
        doubles=".f64" in ptx,
        warnings=[line for line in log.splitlines() if re.search(r"warning\b(?!-| #177-D)", line)],
    )
