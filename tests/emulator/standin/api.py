"""The names and signatures of the real CuPy, which bound what the stand-in offers.

To renew api.txt, run this file with the real CuPy on the path.
"""

import ast
import functools
import importlib
import inspect
import re
import warnings
from pathlib import Path

LISTING = Path(__file__).with_name("api.txt")
# What NumPy and SciPy implement for the stand-in.
NAMESPACES = {
    "cupy": "numpy",
    "cupy.fft": "numpy.fft",
    "cupy.linalg": "numpy.linalg",
    "cupy.lib.stride_tricks": "numpy.lib.stride_tricks",
    "cupyx.scipy.fft": "scipy.fft",
    "cupyx.scipy.ndimage": "scipy.ndimage",
}


@functools.cache
def listing():
    """{qualified name: its parameters as text, or "" where they are unknown}"""
    lines = LISTING.read_text().splitlines()[1:]
    return dict(re.fullmatch(r"([\w.]+)(.*)", line).groups() for line in lines)


@functools.cache
def signature(name):
    """The signature of a function or method (without `self`) in the real CuPy, or None."""
    text = listing().get(name)
    if not text:
        return None
    namespace = {}
    exec(f"def function{text.replace('=', '=None')}: pass", namespace)
    return inspect.signature(namespace["function"])


def parameters(function):
    """The parameters of a function as text, such as "(a, axis=, *, out=)"; "" if unknown."""
    if inspect.isfunction(function):
        return _as_text(inspect.signature(function))
    # Compiled functions carry theirs, with C types, on the first line of the docstring.
    first = re.match(r"[\w.]+\((.*)\)( -> .*)?$", (function.__doc__ or "").split("\n")[0])
    if not first or not callable(function):
        return ""
    text = re.sub(r"(^|, )(?:[\w.]+ )+(?=\w)", r"\1", first[1])
    try:
        arguments = ast.parse(f"def function({text}): pass").body[0].args
    except SyntaxError:
        return ""
    for argument in [*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs]:
        argument.annotation = None
    arguments.defaults = [ast.Constant(None) for _ in arguments.defaults]
    arguments.kw_defaults = [default and ast.Constant(None) for default in arguments.kw_defaults]
    return "(" + re.sub(r"^self(, )?", "", ast.unparse(arguments).replace("=None", "=")) + ")"


def _as_text(found):
    plain = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else None)
        for p in found.parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(plain)).replace("=None", "=")


def survey():
    """The listing of the CuPy that is installed."""
    import cupy

    warnings.simplefilter("ignore")
    found = {}
    for name, host_name in NAMESPACES.items():
        module, host = importlib.import_module(name), importlib.import_module(host_name)
        for member in dir(module):
            value = getattr(module, member)
            if not member.startswith("_") and hasattr(host, member) and not inspect.ismodule(value):
                plain = inspect.isclass(value) or isinstance(value, cupy.ufunc)
                found[f"{name}.{member}"] = "" if plain else parameters(value)
    for member in dir(cupy.ndarray):
        if not member.startswith("_"):
            found[f"cupy.ndarray.{member}"] = parameters(getattr(cupy.ndarray, member))
    return found


if __name__ == "__main__":
    import cupy

    lines = [f"# CuPy {cupy.__version__}", *(name + text for name, text in sorted(survey().items()))]
    LISTING.write_text("\n".join(lines) + "\n")
