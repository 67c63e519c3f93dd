"""Imports point one way, and importing the package is light."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RELEASED = Path(__file__).with_name("modules_of_first_release.txt").read_text(encoding="utf-8")
HEAVY = {
    "cupy",
    "dask",
    "distributed",
    "ipywidgets",
    "matplotlib",
    "pandas",
    "pywt",
    "scipy",
    "segyio",
    "xarray",
    "zarr",
}
# For each part of the package, the other parts that may import it. Shared helpers are not listed: any part may.
ABOVE = {"cli", "batch", "explorer"}
USERS = {
    "cli": {"__main__"},
    "doctor": {"cli"},
    "explorer": {"cli"},
    "batch": ABOVE,
    "io": ABOVE,
    "plot": ABOVE,
    "filters": ABOVE | {"doctor", "plot"},
    "engine": ABOVE | {"doctor", "plot", "filters"},
}


def imported_parts(source, package):
    """The parts of gpufilt that `source` imports, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("gpufilt.")}


def test_every_form_of_import_is_seen():
    source = "import gpufilt.io\nfrom gpufilt import cli\ndef f():\n    from ..batch.tiles import x\n"
    assert imported_parts(source, "gpufilt.engine") == {"io", "cli", "batch"}


def test_imports_point_one_way():
    wrong = []
    for path in (ROOT / "gpufilt").rglob("*.py"):
        names = path.relative_to(ROOT).with_suffix("").parts
        for part in imported_parts(path.read_text(encoding="utf-8"), ".".join(names[:-1])):
            if part in USERS and names[1] not in {*USERS[part], part, "_public"}:
                wrong.append(f"{'.'.join(names)} imports {part}")
    assert wrong == []


@pytest.mark.parametrize(
    "code",
    ["import gpufilt", "from gpufilt.cli.main import main; sys.argv = ['gpufilt', '--help']; main()"],
    ids=["import", "help"],
)
def test_no_heavy_package_is_loaded(code):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert HEAVY & set(done.stdout.splitlines()[-1].split()) == set()


def test_the_package_and_its_help_load_nothing_until_asked():
    script = """
import contextlib, sys, gpufilt
from gpufilt.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert "numpy" not in sys.modules
from gpufilt import *
assert eced is gpufilt.eced and "denoise" in dir(gpufilt) and not hasattr(gpufilt, "nothing")
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_modules_of_the_first_release_still_import():
    script = f"""
import importlib, gpufilt
for name in {RELEASED!r}.split():
    importlib.import_module("gpufilt." + name)
from gpufilt.attributes.similarity import Coherence
from gpufilt.diffusion import eced
from gpufilt.engine import Job
from gpufilt.io.horizons import read_horizon
assert eced is gpufilt.eced is gpufilt.diffusion.eced and read_horizon is gpufilt.read_horizon
assert Coherence is gpufilt.coherence.method
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_no_modules_import_each_other():
    paths = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in (ROOT / "gpufilt").rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        named = [(f"{node.module}.{alias.name}", node.module) for node in nodes for alias in node.names]
        graph[name] = {full if full in paths else module for full, module in named} - {"gpufilt"}
    assert "gpufilt.engine.ports" in graph["gpufilt.engine.method"]
    graphlib.TopologicalSorter(graph).prepare()  # raises an error that names a circle
