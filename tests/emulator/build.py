"""Build CUDA source, unchanged, for the host, and keep the result on disk."""

import ctypes
import functools
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
DYNAMIC_SHARED_BYTES = 164 * 1024  # the most that any block of an sm_80 device can ask for

_KERNEL_FLAGS = (
    *("-O1", "-fPIC", "-nostdinc", "-fvisibility=hidden", "-fno-exceptions", "-fno-rtti"),
    *("-fno-math-errno", "-fno-strict-aliasing", "-fno-extern-tls-init", "-fno-plt"),
    *("-fno-threadsafe-statics", "-fno-asynchronous-unwind-tables", "-pipe"),
    # Fuse multiplications with additions, as the device does.
    *("-fexpensive-optimizations", "-ffp-contract=fast"),
    # Report every load and store to runtime.cpp.
    *("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"),
    *("-Werror=return-type", "-Werror=vla"),
)


class CompileError(Exception):
    """The source does not build."""


def unavailable():
    """Say why the emulator cannot run here, or return None."""
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the CUDA emulator needs Linux and g++"
    return None


@functools.cache
def runtime():
    """The scheduler and memory checks that all kernels share."""

    def make(folder):
        _run("g++", "-O2", "-fPIC", "-shared", HERE / "runtime.cpp", "-o", folder / "built.so")

    key = [(HERE / name).read_text() for name in ("runtime.cpp", "traffic.h")]
    return ctypes.CDLL(cached(key, make), mode=ctypes.RTLD_GLOBAL)


def load(code, options, name):
    """The library that runs the kernel `name` of `code`."""
    flags = [*_KERNEL_FLAGS, *_processor_flags(), "-std=c++17", *_host_options(options)]

    def make(folder):
        source, objects = folder / "kernel.cu", [folder / "kernel.o"]
        source.write_text(f"{code}\nEMULATED_KERNEL({name})\n", encoding="utf-8")
        _run("g++", *flags, "-include", HERE / "shim.h", "-xc++", "-c", source, "-o", objects[0])
        if re.search(r"extern\s+(\S+\s+)?__shared__", code):
            objects += _dynamic_shared(objects[0])
        _run("g++", "-shared", "-nostdlib", *objects, "-lm", "-o", folder / "built.so")

    runtime()
    return ctypes.CDLL(cached([_shim(), code, name, *flags], make))


def _host_options(options):
    """The NVRTC options that change what the text means; NVRTC itself checks the others."""
    for option in options:
        if option.startswith(("-I", "--include-path")):
            raise CompileError("CuPy's cache ignores included files: inline the headers instead")
        if option.startswith(("-D", "-U", "-std=", "--std=")):
            yield option.replace("--std", "-std")


def _dynamic_shared(compiled):
    """Define the `extern __shared__` arrays of an object file, all at one address."""
    names = re.findall(r"TLS .* UND (\S+)", _run("readelf", "-sW", compiled))
    lines = [
        f"__thread char emulated_block[{DYNAMIC_SHARED_BYTES}] __attribute__((aligned(16)));",
        "char* emulated_dynamic_shared(void) { return emulated_block; }",
        *(f'extern __thread char {n}[1] __attribute__((alias("emulated_block")));' for n in names),
    ]
    source = compiled.with_name("dynamic.c")
    source.write_text("\n".join(lines))
    _run("g++", "-fPIC", "-xc", "-c", source, "-o", source.with_suffix(".o"))
    return [source.with_suffix(".o")]


@functools.cache
def _shim():
    return (HERE / "shim.h").read_text()


@functools.cache
def _processor_flags():
    features = Path("/proc/cpuinfo").read_text().split()
    return ["-mfma"] if platform.machine() == "x86_64" and "fma" in features else []


@functools.cache
def _folder():
    """Builds are named by their content, so checkouts and processes can share one folder."""
    default = Path(tempfile.gettempdir()) / f"gpufilt-emulator-{os.getuid()}"
    folder = Path(os.environ.get("GPUFILT_EMULATOR_CACHE", default))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} is another user's; set GPUFILT_EMULATOR_CACHE")
    return folder


@functools.cache
def _compiler():
    return _run("g++", "--version")


def cached(key, make, suffix=".so"):
    """The path of the file "built" + `suffix` that `make(folder)` writes, kept under the texts in `key`."""
    digest = hashlib.sha256("\0".join([_compiler(), *key]).encode()).hexdigest()[:32]
    path = _folder() / f"{digest}{suffix}"
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=_folder()) as folder:
            make(Path(folder))
            os.replace(Path(folder) / f"built{suffix}", path)
    return str(path)


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise CompileError(done.stderr[:6000])
    return done.stdout
