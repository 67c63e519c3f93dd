"""Building C++ for this processor on first use, and keeping the result."""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import itertools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpufilt.backends.base import BackendError
from gpufilt.disk import commit

FLAGS = (
    "-std=c++17",
    "-O3",
    "-shared",
    "-fPIC",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-exceptions",
    "-fno-rtti",
    "-fvisibility=hidden",
    "-w",
)
# For GCC on x86-64 Linux. It would split each store in two for some processors, which is slower on them too; and
# linking no libraries saves a seventh of the time to compile. The process has the few functions that kernels call.
_GCC_FLAGS = "-mno-avx256-split-unaligned-store -nostdlib"
REMEDY = "install g++ or clang++, or `pip install ziglang`; GPUFILT_CXX names another compiler"


@dataclass(frozen=True)
class Compiler:
    """A command that builds shared libraries, with its flags."""

    command: tuple[str, ...]
    stamp: str  # changes when the compiler does

    def load(self, source: str) -> ctypes.CDLL:
        """The library that `source` builds to, from the cache if it is there."""
        name = self._name(source)
        failure: OSError | None = None
        for folder in _cache_folders():
            if _is_whole(folder / name):
                with contextlib.suppress(OSError):
                    return ctypes.CDLL(str(folder / name))
            try:
                self._build(source, folder / name)
                return ctypes.CDLL(str(folder / name))
            except OSError as error:  # read-only, full, or mounted without the right to execute
                failure = error
        raise BackendError(f"cannot build kernels ({failure}); set GPUFILT_CACHE to a folder that can be written")

    def has(self, source: str) -> bool:
        """Whether the cache has a library for `source`."""
        return any((folder / self._name(source)).is_file() for folder in itertools.islice(_cache_folders(), 1))

    def build_for(self, together: str, sources: Sequence[str]) -> None:
        """Build `together`, which exports all that the `sources` do, and keep it as the library of each.

        That is only a short cut: after any failure, `load` builds each source alone, or says why it cannot.
        """
        with contextlib.suppress(OSError, BackendError):
            for folder in itertools.islice(_cache_folders(), 1):
                self._build(together, *(folder / self._name(source) for source in sources))

    def _name(self, source: str) -> str:
        key = hashlib.sha256("\0".join((source, *self.command, self.stamp, _processor())).encode()).hexdigest()[:32]
        return key + (".dll" if os.name == "nt" else ".so")

    def _build(self, source: str, target: Path, *others: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        work = tempfile.mkdtemp(dir=target.parent)  # a TemporaryDirectory would be removed by a forked child's exit
        try:
            text, built = Path(work, "kernel.cpp"), Path(work, target.name)
            text.write_text(source, encoding="utf-8")
            done = subprocess.run(
                [*self.command, str(text), "-o", str(built)],
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
            )
            if done.returncode or not built.exists():
                raise BackendError(f"{self.command[0]} failed (exit code {done.returncode}):\n{done.stderr[:4000]}")
            _announce(target.parent)
            with built.open("ab") as file:
                file.write(hashlib.sha256(built.read_bytes()).digest() if _SEALED else b"")
            for other in others:
                _place(Path(shutil.copy(built, Path(work, other.name))), other)
            _place(built, target)
        finally:
            shutil.rmtree(work, ignore_errors=True)


_SEALED = sys.platform != "darwin"  # macOS signs and checks libraries itself, and allows no bytes after them


def _place(built: Path, target: Path) -> None:
    """A sealed library that a power cut has spoilt is built again, so it need not wait for the disk."""
    (os.replace if _SEALED else commit)(built, target)


def _is_whole(library: Path) -> bool:
    """Whether a cached library ends with its own hash. Loading one that a crash cut off would kill the process."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return not _SEALED or hashlib.sha256(content[:-32]).digest() == content[-32:]


def candidates() -> Iterator[Compiler]:
    """The compilers on this machine, best first, each with and then without tuning for this processor.

    GPUFILT_CXX names the only one to try, and GPUFILT_CXXFLAGS replaces the tuning.
    """
    named = os.environ.get("GPUFILT_CXX")
    commands = [named] if named else [os.environ.get("CXX", ""), "g++", "clang++", "c++"]
    found: dict[str, tuple[str, ...]] = {}
    for words in (shlex.split(command, posix=os.name != "nt") for command in commands):
        if words and (path := shutil.which(words[0])):
            found.setdefault(os.path.realpath(path), (path, *words[1:]))
    if not named and (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        found[zig.origin] = (sys.executable, "-m", "ziglang", "cc")  # kernels need no C++ library, so spare building it
    native = "-mcpu=native" if platform.machine().lower() in ("arm64", "aarch64", "ppc64le") else "-march=native"
    for path, command in found.items():
        status, name = Path(path).stat(), Path(path).name
        is_gcc = "g++" in name and "clang" not in name and (sys.platform, platform.machine()) == ("linux", "x86_64")
        tunings = [f"{native} {_GCC_FLAGS}" if is_gcc else native, ""]
        for tuning in [os.environ["GPUFILT_CXXFLAGS"]] if "GPUFILT_CXXFLAGS" in os.environ else tunings:
            yield Compiler((*command, *FLAGS, *shlex.split(tuning)), f"{path} {status.st_size} {status.st_mtime_ns}")


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("GPUFILT_CACHE"):
        yield Path(chosen).absolute()
    elif base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        yield Path(base, "gpufilt").absolute()
    else:
        with contextlib.suppress(RuntimeError):  # a user without a home
            yield Path.home() / ".cache" / "gpufilt"
    with contextlib.suppress(OSError):
        yield _private_folder()


@functools.cache
def _private_folder() -> Path:
    """A cache for this process alone. A shared name in the temporary folder would let others plant code there."""
    folder, owner = tempfile.mkdtemp(prefix="gpufilt-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # not in a forked child
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


_announced: dict[Path, object] = {}


def _announce(folder: Path) -> None:
    if _announced.setdefault(folder, first := object()) is first:  # once, even if threads compile side by side
        print(f"gpufilt: compiling kernels for this processor, once; they are kept in {folder}", file=sys.stderr)


@functools.cache
def _processor() -> str:
    """What tells this processor from others that share the cache, as the nodes of a cluster do."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as file:
            lines = file.read(16384).split("\n\n")[0].splitlines()
        return "\n".join(line for line in lines if line.startswith(("model", "flags", "Features", "CPU part", "cpu\t")))
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
