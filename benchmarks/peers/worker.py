"""Runs in a peer's environment: reads a call from one file, and writes its result and time to another."""

import sys
from functools import partial
from pathlib import Path

from benchmarks.peers import adapters, transfer
from benchmarks.timing import timed

if __name__ == "__main__":
    question, answer = map(Path, sys.argv[1:])
    name, arrays, options = transfer.load(question)
    transfer.save(answer, tuple(timed(partial(getattr(adapters, name), **options), *arrays)))
