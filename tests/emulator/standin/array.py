"""Device arrays: NumPy does the arithmetic, under CuPy's rules."""

import functools
import operator
import sys
from types import SimpleNamespace

import numpy as np

from ..kernel import allocation
from . import api
from .compiling import note
from .device import DEVICE
from .runtime import Device

# CuPy must read the data to know the size of these results, or to check them.
_SYNCHRONISING = {
    *("nonzero", "flatnonzero", "argwhere", "unique", "bincount", "histogram", "compress"),
    *("extract", "trim_zeros", "setdiff1d", "intersect1d", "union1d"),
}
# Parameters that CuPy reads on the host, or uploads by itself.
_HOST_PARAMETERS = {"pad_width", "q", "shift", "bins", "indices", "shape", "axes", "reps", "sigma", "size"}
# Parameters for which CuPy, unlike NumPy, takes no list of numbers.
_ARRAY_PARAMETERS = {"a", "b", "x", "y", "array", "condition", "input", "weights", "xp", "fp", "v", "src"}
_TAKE_LISTS = {"pad", "diff", "shape", "ndim", "size"}
_UNSUPPORTED = {("sort", "kind"): (None, "stable"), ("argsort", "kind"): (None, "stable")}


def wrap(value):
    """Put the results of a NumPy call on the device. As in CuPy, scalars become 0-d arrays."""
    if isinstance(value, np.ndarray | np.generic):
        return ndarray._of(np.asarray(value))
    if isinstance(value, tuple | list):
        return (list if isinstance(value, list) else tuple)(map(wrap, value))
    return value


def unwrap(value, *, host=False):
    """The NumPy arrays behind the arguments of a call; `host` lets NumPy's own pass too."""
    if isinstance(value, ndarray):
        if value._device != DEVICE.current.device:
            raise ValueError(
                f"The device where the array resides ({value._device}) is different from the "
                f"current device ({DEVICE.current.device})."
            )
        return value._host
    if isinstance(value, tuple | list):
        return (list if isinstance(value, list) else tuple)(unwrap(item, host=host) for item in value)
    if hasattr(value, "__array__") and not isinstance(value, np.generic | type):
        if not host:
            raise TypeError(f"Unsupported type {type(value)}")
        DEVICE.upload(np.asarray(value))
    return value


def call(name, function, args, kwargs, receiver=None):
    """Run NumPy's `function` for CuPy's `name`, if CuPy would take these arguments."""
    short = name.rpartition(".")[2]
    names = [None] * len(args)
    if signature := api.signature(name):
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{name}{api.listing()[name]}: {error}") from None
        names = [*bound.arguments, *names]
    pairs = [*zip(names, args, strict=False), *kwargs.items()]
    values = [_argument(short, parameter, value) for parameter, value in pairs]
    positional = values[: len(args)] if receiver is None else [unwrap(receiver), *values[: len(args)]]
    with np.errstate(all="ignore"):
        result = function(*positional, **dict(zip(kwargs, values[len(args) :], strict=True)))
    DEVICE.synchronisations += short in _SYNCHRONISING or (short == "where" and len(args) == 1)
    inputs = [value for value in [*positional, *values] if isinstance(value, np.ndarray)]
    if not (isinstance(result, np.ndarray) and any(allocation(result) is allocation(v) for v in inputs)):
        named = {parameter: value for (parameter, _), value in zip(pairs, values, strict=True)}
        note(short, list({id(value): value for value in inputs}.values()), result, named)
    for given in (receiver, *args, *kwargs.values()):
        if isinstance(given, ndarray) and given._host is result:
            return given
    return wrap(result)


def _argument(function, parameter, value):
    if parameter in _ARRAY_PARAMETERS and isinstance(value, list | tuple) and function not in _TAKE_LISTS:
        raise TypeError(f"{function}: '{parameter}' must be a cupy.ndarray, not {type(value)}")
    if (function, parameter) in _UNSUPPORTED and value not in _UNSUPPORTED[function, parameter]:
        raise ValueError(f"{function}: CuPy does not support {parameter}={value!r}")
    if parameter in ("shape", "axis", "pad_width", "repeats") and isinstance(value, ndarray):
        raise TypeError(f"{function}: '{parameter}' must be on the host")
    return unwrap(value, host=parameter in _HOST_PARAMETERS)


class ufunc:
    """CuPy's ufuncs take no lists and no `where`, and few of them reduce."""

    def __init__(self, function):
        self._function = function
        self.name = self.__name__ = function.__name__
        self.nin, self.nout = function.nin, function.nout

    def __call__(self, *args, out=None, dtype=None, casting="same_kind"):
        if len(args) > self.nin:
            args, out = args[: self.nin], args[self.nin] if self.nout == 1 else args[self.nin :]
        for value in args:
            if not isinstance(value, ndarray | np.generic | int | float | complex):
                raise TypeError(f"Unsupported type {type(value)}")
        options = {"casting": casting, "dtype": dtype} | ({} if out is None else {"out": unwrap(out)})
        with np.errstate(all="ignore"):
            result = wrap(self._function(*unwrap(args), **options))
        note(self.name, unwrap(args), unwrap(result))
        if isinstance(result, ndarray) and result.dtype == np.float32:  # CuPy compiles with -ftz=true
            np.copyto(result._host, 0, where=abs(result._host) < np.finfo(np.float32).tiny)
        return result if out is None else out

    def outer(self, A, B):
        return self(A.reshape(A.shape + (1,) * B.ndim), B)

    def reduce(self, array, axis=0, dtype=None, out=None, keepdims=False):
        return self._method("reduce", ("add", "multiply"), array, axis, dtype, out, keepdims)

    def accumulate(self, array, axis=0, dtype=None, out=None):
        return self._method("accumulate", ("add", "multiply"), array, axis, dtype, out)

    def reduceat(self, array, indices, axis=0, dtype=None, out=None):
        return self._method("reduceat", ("add",), array, indices, axis, dtype, out)

    def at(self, a, indices, b=None):
        self._method("at", ("add", "subtract", "maximum", "minimum"), a, indices, b)

    def _method(self, method, supported, *args):
        if self.name not in supported:
            raise NotImplementedError(f"`cupy_{self.name}.{method}` is not supported yet")
        return call(f"{self.name}.{method}", getattr(self._function, method), args, {})


class ndarray:
    """An array on the emulated device. It is no subclass of NumPy's, and never becomes one unasked."""

    __array_priority__ = 100
    __hash__ = None

    def __init__(self, shape, dtype=float, *, order="C"):
        self._host = DEVICE.allocate(unwrap(shape), dtype, order)
        self._device = DEVICE.current.device

    @classmethod
    def _of(cls, host):
        if host.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {host.dtype}")
        self = object.__new__(cls)
        self._host, self._device = host, DEVICE.adopt(host)
        return self

    @property
    def device(self):
        return Device(self._device)

    @property
    def data(self):
        return SimpleNamespace(ptr=self._host.ctypes.data, device_id=self._device, device=self.device)

    @property
    def flags(self):
        return Flags(self._host.flags)

    @property
    def base(self):
        owner = allocation(self._host)
        return None if owner is self._host else wrap(owner)

    @property
    def __cuda_array_interface__(self):
        return {**self._host.__array_interface__, "version": 3, "stream": 1}

    def get(self, stream=None, order="C", out=None, blocking=True):
        if out is None:
            out = self._host.copy(order)
        elif not isinstance(out, np.ndarray) or out.dtype != self.dtype or out.shape != self.shape:
            raise TypeError("`out` must be a numpy.ndarray of the same dtype and shape")
        elif not (out.flags.c_contiguous or out.flags.f_contiguous):
            raise RuntimeError("`out` cannot be specified when copying to non-contiguous ndarray")
        elif stream is not None and not blocking and DEVICE.is_pinned(out):
            stream.pending.append(functools.partial(np.copyto, out, self._host))
        else:
            out[...] = self._host
        DEVICE.download(out, blocking)
        return out

    def set(self, arr, stream=None):
        if not isinstance(arr, np.ndarray) or arr.dtype != self.dtype or arr.shape != self.shape:
            raise TypeError("Only a numpy.ndarray of the same dtype and shape can be set")
        if not (self.flags.c_contiguous or self.flags.f_contiguous):
            raise RuntimeError("Cannot set to non-contiguous array")
        DEVICE.upload(arr)
        if stream is not None and DEVICE.is_pinned(arr):
            stream.pending.append(functools.partial(np.copyto, self._host, arr))
        else:
            self._host[...] = arr

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def tobytes(self, order="C"):
        return self.get().tobytes(order)

    def astype(self, dtype, order="K", *, copy=True):
        return call("astype", np.ndarray.astype, (dtype, order), {"copy": copy}, self)

    def copy(self, order="C"):
        return call("copy", np.ndarray.copy, (order,), {}, self)

    def __getitem__(self, key):
        key = _index(key)
        # With an ellipsis NumPy gives a 0-d view, as CuPy does, and not a scalar.
        result = self._host[key if any(part is ... for part in key) else (*key, ...)]
        if any(isinstance(part, np.ndarray | list) for part in key):
            note("take", [self._host, *(part for part in key if isinstance(part, np.ndarray))], result)
        return wrap(result)

    def __setitem__(self, key, value):
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        key, value = _index(key), unwrap(value, host=isinstance(value, np.ndarray))
        with np.errstate(all="ignore"):
            unwrap(self)[key] = value
        scattered = any(isinstance(part, np.ndarray | list) for part in key)
        note("scatter" if scattered else "assign", [value], self._host if scattered else self._host[key])

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype=None, copy=None):
        raise TypeError(
            "Implicit conversion to a NumPy array is not allowed. "
            "Please use `.get()` to construct a NumPy array explicitly."
        )

    def __array_ufunc__(self, function, method, *args, out=None, **kwargs):
        if out is not None:
            kwargs["out"] = out[0] if len(out) == 1 else out
        # NumPy's scalars arrive as 0-d arrays in comparisons.
        args = [value[()] if isinstance(value, np.ndarray) and not value.ndim else value for value in args]
        return getattr(getattr(sys.modules["cupy"], function.__name__), method)(*args, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        module = sys.modules.get(function.__module__.replace("numpy", "cupy", 1))
        if not hasattr(module, function.__name__):
            return NotImplemented
        return getattr(module, function.__name__)(*args, **kwargs)

    def __copy__(self):
        return self.copy()

    def __deepcopy__(self, memo):
        return self.copy()

    def __reduce__(self):
        return wrap, (self.get(),)

    def __format__(self, spec):
        return format(self.get(), spec)

    def __repr__(self):
        return repr(self._host)

    def __matmul__(self, other):
        return call("matmul", operator.matmul, (other,), {}, self)


class Flags:
    """CuPy's arrays have no `writeable` flag."""

    def __init__(self, flags):
        self.c_contiguous, self.f_contiguous, self.owndata = flags.c_contiguous, flags.f_contiguous, flags.owndata

    def __getitem__(self, name):
        return vars(self)[name.lower()]


def _index(key):
    parts = key if isinstance(key, tuple) else (key,)
    if any(isinstance(end, ndarray) for p in parts if isinstance(p, slice) for end in (p.start, p.stop)):
        raise TypeError("slice indices must be on the host")
    parts = unwrap(parts, host=True)
    DEVICE.synchronisations += any(isinstance(part, np.ndarray) and part.dtype == bool for part in parts)
    return parts


def _add_operators():
    binary = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power}
    binary |= {"floordiv": np.floor_divide, "mod": np.remainder, "lshift": np.left_shift}
    binary |= {"rshift": np.right_shift, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
    for name, function in binary.items():
        f = ufunc(function)
        setattr(ndarray, f"__{name}__", lambda self, other, f=f: f(self, other))
        setattr(ndarray, f"__r{name}__", lambda self, other, f=f: f(other, self))
        setattr(ndarray, f"__i{name}__", lambda self, other, f=f: f(self, other, out=self))
    others = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal}
    others |= {"ne": np.not_equal, "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
    for name, function in others.items():
        f = ufunc(function)
        setattr(ndarray, f"__{name}__", lambda *args, f=f: f(*args))
    for kind in (bool, int, float, complex):
        setattr(ndarray, f"__{kind.__name__}__", lambda self, kind=kind: kind(self.get()))


def _add_members():
    for name in ("shape", "dtype", "ndim", "size", "strides", "itemsize", "nbytes"):
        setattr(ndarray, name, property(lambda self, name=name: getattr(self._host, name)))
    for name in ("T", "real", "imag"):
        setattr(ndarray, name, property(lambda self, name=name: wrap(getattr(self._host, name))))
    for full in api.listing():
        name = full.removeprefix("cupy.ndarray.")
        function = getattr(np.ndarray, name, None)
        if name != full and callable(function) and not hasattr(ndarray, name):
            setattr(ndarray, name, _method(full, function))


def _method(name, function):
    return lambda self, *args, **kwargs: call(name, function, args, kwargs, self)


_add_operators()
_add_members()
