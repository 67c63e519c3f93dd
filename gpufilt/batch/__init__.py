"""Runs from file to file: in bounded memory, resumable, on one machine or a Dask cluster. Not public."""

from gpufilt.batch.local import Executor
from gpufilt.batch.run import FileRun
from gpufilt.batch.task import FileTask, Target

__all__ = ["Executor", "FileRun", "FileTask", "Target"]


Run, Task = FileRun, FileTask  # as earlier releases named them
