"""The command's options, and its way through the stages."""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gpu import document
from benchmarks.gpu.rows import FAILED, MISSED, Row, Settings
from benchmarks.gpu.stages import STAGES
from benchmarks.gpu.supervisor import Lost, Supervisor
from gpufilt.disk import check_output, write_text
from gpufilt.engine import METHODS

MINUTES = 8
SIZES = (512, 384, 256, 128)  # the largest that fits is used
_SMALLEST, _LARGEST = 12, 1024
_VOLUMES = 24  # copies of the cube that the timings need room for
_USED = 0.96  # of the time: the rest is for starting, and for stopping a process that is late


def main(argv: Sequence[str]) -> int:
    """0 if all is well, 1 if a check failed or an aim was missed, and 2 if nothing could run."""
    start, args = time.monotonic(), _arguments(argv)
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as scratch:
        settings = Settings(args.size or _SMALLEST, args.filters, args.rehearse, scratch)
        pace = max(args.minutes / MINUTES, 1)
        try:
            memory = Supervisor(settings, pace).free_memory()
        except Lost as error:
            print(f"There is no GPU to use, so nothing was checked or timed: {error}", file=sys.stderr)
            print(
                "--rehearse runs the same steps on the stand-in for CuPy, which gives no GPU timing.", file=sys.stderr
            )
            return 2
        if args.rehearse:
            print(document.REHEARSAL)
        elif not args.size:
            settings = settings._replace(size=next((n for n in SIZES if 4 * _VOLUMES * n**3 <= memory), SIZES[-1]))
        keys = [key for key in STAGES if key in args.stages or key == "machine"]
        return _run(Supervisor(settings, pace), keys, start + _USED * 60 * args.minutes, args.report)


def _run(supervisor: Supervisor, keys: list[str], end: float, path: Path) -> int:
    found: dict[str, list[Row]] = {}
    seconds: dict[str, float] = {}
    settings, scale = supervisor.settings, (end - time.monotonic()) / sum(STAGES[key].seconds for key in keys)

    def save() -> dict[str, list[Row]]:
        tables = document.tables(found, settings)
        write_text(path, document.markdown(tables, seconds, settings), overwrite=True)
        return tables

    try:
        for number, key in enumerate(keys):
            began = time.monotonic()
            # A stage may take all that is left but the shares of those after it.
            reserved = sum(STAGES[later].seconds for later in keys[number + 1 :])
            print(f"{key:<12}", end="", flush=True)
            supervisor.run(key, end - scale * reserved, found.setdefault(key, []))
            seconds[key] = time.monotonic() - began
            print(
                f"{seconds[key]:4.0f} s  {document.summary(document.tables({key: found[key]}, settings))}", flush=True
            )
            save()
    except KeyboardInterrupt:
        save()
        print(f"\nInterrupted. The report so far is in {path}")
        return 130
    tables = save()
    print(f"\nResult: {document.summary(tables)}. The report is in {path}")
    count = document.counted(tables)
    return 1 if count[FAILED] or count[MISSED] else 0


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks gpu",
        description="Check the cuda backend against the reference on this machine's GPU, time it, and write one report."
        " Exits with 1 if a check fails or an aim is missed, and with 2 if there is no GPU.",
    )
    add = parser.add_argument
    add("--report", default=time.strftime("gpu-report-%Y%m%d-%H%M%S.md"), help="the Markdown file to write")
    add("--overwrite", action="store_true", help="replace the report if it exists")
    add("--minutes", type=float, default=MINUTES, help=f"the time for all stages together (default: {MINUTES})")
    add("--size", type=int, help=f"the edge of the largest cube (default: {SIZES[0]}, or less on a small GPU)")
    add("--stages", nargs="+", default=STAGES, choices=STAGES, metavar="NAME", help=f"of {', '.join(STAGES)}")
    add("--filters", nargs="+", default=[], choices=METHODS, metavar="NAME", help="check and time only these filters")
    add("--rehearse", action="store_true", help="run on the stand-in for CuPy, with tiny cubes; it times no GPU")
    args = parser.parse_args(argv)
    if args.size is not None and not _SMALLEST <= args.size <= _LARGEST:
        parser.error(f"--size must be from {_SMALLEST} to {_LARGEST}, not {args.size}")
    if not 0 < args.minutes < math.inf:
        parser.error(f"--minutes must be above 0, not {args.minutes:g}")
    try:
        args.report = check_output(args.report, overwrite=args.overwrite)
    except OSError as error:
        parser.error(str(error))
    return args
