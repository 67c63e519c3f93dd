"""A GPU on which kernels and transfers cost nothing, to measure what the host does for one.

The real `cuda` backend runs on the tests' stand-in for CuPy. A first run computes the results, with the CPU's kernels,
and notes what each call into CuPy gave. Later runs get those answers at once: arrays without memory, and the downloads.
"""

from __future__ import annotations

import collections
import contextlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from gpufilt.backends import choice, get_backend
from gpufilt.backends.cuda import CudaBackend
from tests.emulator import standin

_OWN = ("__len__", "__iter__", "__array__", "__array_ufunc__", "__array_function__", "__repr__", "__init__")
_COPIED = 2**23  # bytes: the caller may change a download, but it only hands on a larger one


class Counts(NamedTuple):
    """What a call asks of the device."""

    kernels: collections.Counter[str]  # launches of our own
    operations: collections.Counter[str]  # of CuPy, each taken for one launch; joining arrays is one for each of them
    waits: int  # downloads, and whatever else makes the host wait for the device

    @property
    def launches(self) -> int:
        return self.kernels.total() + self.operations.total()


class FreeDevice:
    """`record` a call once, and then `replay` it as often as it is to be timed."""

    def __init__(self) -> None:
        self._answers: dict[Any, list[Callable[..., Any]]] = collections.defaultdict(list)
        self._left: dict[Any, Iterator[Callable[..., Any]]] | None = None
        self._thread = threading.local()
        self._kernels: collections.Counter[str] = collections.Counter()

    def record(self, call: Callable[[], Any]) -> Counts:
        self._left = None
        get_backend("cuda")._table.cache_clear()  # every run asks for the same tables
        self._answers.clear()
        self._kernels.clear()
        standin.DEVICE.reset()
        _make(call)
        return Counts(
            self._kernels.copy(), collections.Counter(standin.DEVICE.operations), standin.DEVICE.synchronisations
        )

    def replay(self, call: Callable[[], Any]) -> None:
        self._left = {key: iter(answers) for key, answers in self._answers.items()}
        get_backend("cuda")._table.cache_clear()
        _make(call)

    @contextlib.contextmanager
    def installed(self) -> Iterator[FreeDevice]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(standin.installed()).memory = 2**36
            for name, module in standin.modules().items():
                if name in ("cupy", "cupyx.scipy.fft"):
                    stack.enter_context(mock.patch.dict(vars(module), self._functions(module)))
            for name, member in list(vars(standin.ndarray).items()):
                if inspect.isfunction(member) and name not in _OWN:
                    stack.enter_context(mock.patch.object(standin.ndarray, name, self._taped(name, member)))
            stack.enter_context(mock.patch.object(CudaBackend, "run", self._runner(CudaBackend.run)))
            stack.callback(choice._open_cuda.cache_clear)  # a backend keeps the kernels of its device
            choice._open_cuda.cache_clear()
            yield self

    def _functions(self, module: Any) -> dict[str, Any]:
        """What replaces the members of one of CuPy's modules."""
        borrow, own = module.__getattr__, vars(module)

        def member(name: str) -> Any:
            value = borrow(name)
            own[name] = self._taped(name, value) if callable(value) and not isinstance(value, type) else value
            return own[name]

        def raw_module(**_: Any) -> Any:
            return SimpleNamespace(compile=lambda **_: None, get_function=lambda name: lambda *_: self._launched(name))

        functions = {
            name: self._taped(name, f) for name, f in own.items() if inspect.isfunction(f) and "pool" not in name
        }
        return {**functions, "__getattr__": member, "RawModule": raw_module}

    def _launched(self, name: str) -> None:
        self._kernels[name.removeprefix("gf_")] += 1

    def _runner(self, run: Callable[..., None]) -> Callable[..., None]:
        def both(backend: CudaBackend, kernel: Any, shape: Any, *arguments: Any, **constants: int) -> None:
            if self._left is not None or getattr(self._thread, "running", False):
                return run(backend, kernel, shape, *arguments, **constants)
            with mock.patch.object(self._thread, "running", True, create=True):
                run(backend, kernel, shape, *arguments, **constants)
            return get_backend("cpu").run(kernel, shape, *(getattr(a, "_host", a) for a in arguments), **constants)

        return both

    def _taped(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def taped(*arguments: Any, **options: Any) -> Any:
            caller = sys._getframe(1)  # threads may take other turns in a replay, but each has its own callers
            key = name, caller.f_code, caller.f_back and caller.f_back.f_code
            if self._left is not None:
                return next(self._left[key])(arguments, options)
            if getattr(self._thread, "inside", False):
                return function(*arguments, **options)
            before = len(standin.DEVICE.operations)
            with mock.patch.object(self._thread, "inside", True, create=True):
                result = function(*arguments, **options)
            # The stand-in counts joining as one operation, and takes a result in `out` for a view.
            least = len(arguments[0]) if name in ("stack", "concatenate") else name != "get" and "out" in options
            standin.DEVICE.operations += [name] * (least - len(standin.DEVICE.operations[before:]))
            self._answers[key].append(_answer(result, arguments, options))
            return result

        return taped


def _make(call: Callable[[], Any]) -> None:
    """Answers are filed under their callers, so a record and its replays need the same one."""
    call()


def _answer(result: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Callable[..., Any]:
    """What gives `result` again, for other arguments like these."""
    if isinstance(result, np.ndarray):
        kept = result.copy()
        if result is options.get("out"):
            return lambda _, options: np.copyto(options["out"], kept) or options["out"]
        return lambda *_: kept.copy() if kept.nbytes < _COPIED else kept
    if isinstance(result, standin.ndarray):
        if result is options.get("out"):
            return lambda _, options: options["out"]
        for place in (place for place, value in enumerate(arguments) if value is result):
            return lambda arguments, _: arguments[place]
    hollow = _hollow(result)
    return lambda *_: hollow


def _hollow(value: Any) -> Any:
    """Device arrays with their shapes and strides, and no memory behind them."""
    if isinstance(value, tuple | list):
        return type(value)(map(_hollow, value))
    if not isinstance(value, standin.ndarray):
        return value
    array = object.__new__(standin.ndarray)
    vars(array).update(
        vars(value), _host=np.lib.stride_tricks.as_strided(np.empty(1, value.dtype), value.shape, value.strides)
    )
    return array
