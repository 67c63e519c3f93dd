"""Find the topics and run them."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence
from types import ModuleType

import benchmarks
from benchmarks import peers
from benchmarks.timing import ONE_THREAD


def topics() -> dict[str, ModuleType]:
    """The modules of this package that have a function `run`."""
    names = [info.name for info in pkgutil.iter_modules(benchmarks.__path__) if not info.name.startswith("_")]
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in names}
    return {name: module for name, module in modules.items() if hasattr(module, "run")}


def main(argv: Sequence[str] | None = None) -> int:
    from benchmarks.report import OPTIONAL, Report

    found = topics()
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description="Measure gpufilt beside its peers. Exits with 1 if a target is missed.",
        epilog="No topic needs a GPU. `python -m benchmarks gpu` checks and times one, and has options of its own.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"topics (default: all): {', '.join(found)}")
    parser.add_argument("--skip", nargs="+", default=[], choices=OPTIONAL, help="measurements to leave out")
    parser.add_argument("--install-peers", action="store_true", help=f"make the peers' environments in {peers.home()}")
    args = parser.parse_args(argv)
    if args.install_peers:
        return 0 if peers.install() else 1
    if "gpu" in args.names:
        parser.error("gpu runs alone: python -m benchmarks gpu")
    if unknown := [name for name in args.names if name not in found]:
        parser.error(f"unknown topic {unknown[0]!r}; choose from {', '.join(found)}")

    report = Report(skip=args.skip)
    report.introduce()
    for name in args.names or found:
        print(f"\n{name}")
        found[name].run(report)
    print(f"\n{report.summary()}")
    return 1 if report.missed else 0


if __name__ == "__main__":
    if sys.argv[1:2] == ["gpu"]:  # it uses every processor, and needs none of the topics' packages
        from benchmarks.gpu import command

        sys.exit(command.main(sys.argv[2:]))
    os.environ.update(ONE_THREAD)  # before NumPy loads
    os.environ.setdefault("GPUFILT_BACKEND", "cpu")  # CPU time says nothing of a GPU
    sys.exit(main())
