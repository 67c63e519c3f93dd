"""Runs from file to file: in bounded memory, resumable, on one machine or a Dask cluster. Not public."""

from gpufilt.batch.local import Executor
from gpufilt.batch.run import Run
from gpufilt.batch.task import Target, Task

__all__ = ["Executor", "Run", "Target", "Task"]
