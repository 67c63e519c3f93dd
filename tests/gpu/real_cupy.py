"""Questions for the real CuPy. test_real_cupy.py runs this in a process that can import it."""

import ast
import importlib
import inspect
import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np

from tests.emulator import standin
from tests.emulator.standin import api

# What the product calls these modules.
ALIASES = {"xp": "cupy", "cupy": "cupy", "cupyx": "cupyx", "fft": "cupyx.scipy.fft"}


def find(name):
    """The object with this dotted name, or None."""
    parts = name.split(".")
    found = importlib.import_module(parts[0])
    for count, part in enumerate(parts[1:], 2):
        if inspect.ismodule(found) and not hasattr(found, part):
            try:
                importlib.import_module(".".join(parts[:count]))
            except ImportError:
                return None
        if not hasattr(found, part):
            return None
        found = getattr(found, part)
    return found


def names_in(parameters):
    return re.findall(r"\w+", parameters)


def invented_by_the_stand_in():
    """What the stand-in offers and CuPy lacks."""
    offered = dict(api.listing())
    for module, members in standin.WRITTEN_OUT.items():
        for name, value in members.items():
            offered[f"{module}.{name}"] = api.parameters(value) if inspect.isfunction(value) else ""
            for member, method in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    parameters = api.parameters(method) if inspect.isfunction(method) else ""
                    offered.setdefault(f"{module}.{name}.{member}", parameters)
    invented = []
    for name, parameters in offered.items():
        real = find(name)
        if real is None and name != "cupy.newaxis":
            invented.append(name)
        elif parameters and (known := api.parameters(real)):
            invented += [f"{name}({word})" for word in names_in(parameters) if word not in names_in(known)]
    return invented


def invented_in(source):
    """The names and keywords that `source` expects of CuPy and that it lacks, on paths that no test runs too."""
    invented = []
    # Bare names that this source also gives to other libraries.
    others = re.findall(r"(\w+) = dask\.array\b", source) + re.findall(r"from (?:scipy|numpy) import (fft)\b", source)
    for node in ast.walk(ast.parse(source)):
        target = node.func if isinstance(node, ast.Call) else node
        text = ast.unparse(target) if isinstance(target, ast.Attribute) else ""
        used = re.fullmatch(r"(?:self\.|backend\.|self\.backend\.)?(xp|cupy|cupyx|fft)((?:\.\w+)+)", text)
        if not used or text.partition(".")[0] in others:
            continue
        name = ALIASES[used[1]] + used[2]
        real = find(name)
        if real is None and name != "cupy.newaxis":
            invented.append(name)
        elif isinstance(node, ast.Call):
            is_ufunc = isinstance(real, find("cupy.ufunc"))
            known = "(out, dtype, casting)" if is_ufunc else api.parameters(real)
            if known and "**" not in known:
                invented += [f"{name}({k.arg})" for k in node.keywords if k.arg and k.arg not in names_in(known)]
    return sorted(set(invented))


def without_a_driver():
    """What a user with CuPy and no GPU sees."""
    import gpufilt as gf

    imported_early = "cupy" in sys.modules
    data = np.random.default_rng(0).normal(size=(12, 20))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [gf.structure_tensor(data) for _ in range(2)]
    try:
        gf.structure_tensor(data, backend="cuda")
        forced = None
    except RuntimeError as error:
        forced = str(error)
    return {
        "imported_early": imported_early,
        "warnings": [str(warning.message) for warning in caught],
        "same_as_cpu": np.array_equal(results[0], gf.structure_tensor(data, backend="cpu")),
        "forced": forced,
    }


if __name__ == "__main__":
    answers = {"without_a_driver": without_a_driver(), "stand_in": invented_by_the_stand_in()}
    package = Path(sys.modules["gpufilt"].__file__).parent
    found = {str(path.relative_to(package)): invented_in(path.read_text("utf-8")) for path in package.rglob("*.py")}
    answers["product"] = {path: names for path, names in found.items() if names}
    answers["planted"] = invented_in("xp.errstate(); backend.xp.sum(a, where=b); fft.rfft(a, workers=2); xp.sum(a)")
    print(json.dumps(answers))
