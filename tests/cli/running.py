"""Running the command line in this process and in another."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from gpufilt.cli.main import main

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}


class Ran(NamedTuple):
    code: int
    out: str
    err: str


def runner(capsys):
    def run(line, *more, code=0):
        capsys.readouterr()
        try:
            returned = main([*line.split(), *map(str, more)])
        except SystemExit as exit:
            returned = exit.code
        ran = Ran(returned, *capsys.readouterr())
        assert ran.code == code and "Traceback" not in ran.err, ran.err
        return ran

    return run


def start(line, script=None):
    """`script` stands in for the entry point."""
    entry = ["-c", script] if script else ["-m", "gpufilt"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *entry, *line.split()], env=ENVIRONMENT, **pipes)


def listing(folder="."):
    """Every file and folder, with its content."""
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}
