"""What commands tell the user: notes, progress and errors, all on standard error."""

from __future__ import annotations

import sys
import time
from typing import Any

from gpufilt.backends import BackendError
from gpufilt.engine.progress import new_bar, show_on

# What a user can cause and mend. Anything else is a bug, and keeps its traceback.
USER_ERRORS = (ValueError, OSError, MemoryError, ImportError, BackendError)
_LOG_SECONDS = 10  # between the lines of progress in a log


def message(error: BaseException) -> str:
    """The text for an error, without Python's decoration."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError) and "--memory" not in str(error):
        return f"not enough memory: {error or 'an allocation failed'}"
    return str(error) or type(error).__name__


def printable(text: str) -> str:
    """File names and headers may hold what a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def duration(seconds: float) -> str:
    """Such as "4.2 s" or "1 h 2 min"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"


class Console:
    """Notes, and the progress of one run after another: a bar on a terminal, and a line now and then in a log."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: Any = None
        self._first: tuple[float, float] | None = None  # time and fraction
        self._shown = (0.0, 0)  # time and percent

    def say(self, text: str) -> None:
        """Print a note."""
        self._close_bar()
        if not self.quiet:
            print(printable(text), file=sys.stderr, flush=True)

    def report(self, fraction: float) -> None:
        """Show the fraction done. The time left is judged from the first call on, as a resumed run needs."""
        now, percent = time.monotonic(), int(100 * fraction + 1e-9)
        if self.quiet:
            return
        if self._first is None:
            self._first, self._shown = (now, fraction), (now, -1)
        if sys.stderr.isatty():
            self._bar = new_bar(done=fraction) if self._bar is None else self._bar
            show_on(self._bar, fraction)
        elif percent > self._shown[1] and (percent == 100 or now - self._shown[0] >= _LOG_SECONDS):
            spent, gained = now - self._first[0], fraction - self._first[1]
            left = f", {duration(spent * (1 - fraction) / gained)} left" if gained > 0 and percent < 100 else ""
            self.say(f"{percent:3}% after {duration(spent)}{left}")
            self._shown = now, percent

    def end(self) -> None:
        """The run is over, one way or another."""
        self._close_bar()
        self._first = None

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
