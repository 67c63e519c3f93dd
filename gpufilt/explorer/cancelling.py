"""One request's work, as the page sees it while it waits: its progress, and the means to stop it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpufilt.backends import Backend


class Cancelled(BaseException):
    """Nobody waits for the answer any more. Like KeyboardInterrupt, it is no error for a filter to handle."""


@dataclass
class Work:
    """The thread that works writes `stage` and `fraction`, and the server's thread sets `cancelled`."""

    stage: str = "Waiting"
    fraction: float = 0.0
    cancelled: bool = False

    def check(self) -> None:
        """Raise Cancelled if the work is no longer wanted."""
        if self.cancelled:
            raise Cancelled

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.report(0.0)

    def report(self, fraction: float) -> None:
        self.check()
        self.fraction = fraction


def stoppable(backend: Backend, check: Callable[[], None]) -> Backend:
    """The backend, made to call `check` before each kernel. Filters report progress too seldom to stop in time."""

    def checked(method: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any, **constants: Any) -> None:
            check()
            method(*arguments, **constants)

        return call

    watched = copy.copy(backend)
    vars(watched).update({n: checked(getattr(backend, n)) for n in ("run", "launch") if hasattr(backend, n)})
    return watched
