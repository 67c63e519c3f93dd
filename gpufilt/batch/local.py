"""Computing a task's tiles in this process."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from gpufilt.backends import get_backend
from gpufilt.batch.budget import Budget, within
from gpufilt.batch.task import FileTask
from gpufilt.engine import Box, Estimate
from gpufilt.engine.pipeline import Report, Results, TileComputer, stream
from gpufilt.engine.tiles import Tile

Store: TypeAlias = Callable[[Box, Results], None]


@dataclass
class Executor:
    """Where tiles are computed, and in how many bytes for each process. It may serve several tasks in turn."""

    backend: str | None = None
    memory: int | None = None

    def close(self) -> None:
        """Give back what was started."""

    def workers(self) -> int:
        """How many tiles are computed at once."""
        return 1

    def own_backend(self) -> str | None:
        """For small jobs in this process."""
        return self.backend

    def is_local(self) -> bool:
        """Whether tiles are computed on this machine, so that any file here can be read for them."""
        return True

    def describe(self) -> str:
        """For the user."""
        return f"the {get_backend(self.backend).name} backend"

    def settle(self, task: FileTask, report: Report | None = None, keep: bool = False) -> Estimate:
        """The task's estimate. See `FileTask.settle`."""
        with within(self.memory, _reading(task)):
            return task.settle(get_backend(self.backend), report, keep)

    def keeps(self, task: FileTask) -> bool:
        """Whether the tiles will start from results that `settle` has left."""
        return task.keeps()

    def forget(self, task: FileTask) -> None:
        """Free those results."""
        task.forget()

    def budget(self, task: FileTask, sharers: int = 1) -> Budget:
        """The memory for tiles."""
        traces = max(math.prod(like.shape[:-1]) for like in (task.like, *(t.like for t in task.targets if t.like)))
        budget = Budget.here(get_backend(self.backend), self.memory, traces, sharers)
        # For what was removed, the thread that writes reads the data too.
        return budget._replace(host=budget.host - _reading(task) * (1 + any(t.removed for t in task.targets)))

    def compute(
        self,
        task: FileTask,
        estimate: Estimate | None,
        tiles: Sequence[Tile],
        room: float,
        store: Store,
        report: Report,
    ) -> None:
        """Hand each tile's results to `store`, one call at a time. A tile that needs more than `room` is divided."""
        parts = (task.part(tile, estimate) for tile in tiles)
        computer = TileComputer(get_backend(self.backend), room)
        stream(parts, len(tiles), computer, lambda part, results: store(part.label, results), report)


def _reading(task: FileTask) -> int:
    """The bytes that a read takes beside its result."""
    return max(getattr(volume.source, "overhead", 0) for volume in task.volumes)
