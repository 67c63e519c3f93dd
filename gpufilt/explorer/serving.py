"""Putting the explorer together, and running it until it is interrupted."""

from __future__ import annotations

import asyncio
import os
import signal
import sys
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress

from gpufilt.backends import Backend
from gpufilt.engine.recipes import Recipe
from gpufilt.explorer.controls import described_filters, handed_back, recipe_for
from gpufilt.explorer.frames import Answer, Reader
from gpufilt.explorer.previews import Previews
from gpufilt.explorer.server import Route, Server
from gpufilt.explorer.survey import Survey


def routes(survey: Survey, backend: Backend, recipe: Recipe | None, memory: int | None) -> dict[str, Route]:
    """What the page can ask for. Filtering has a thread of its own, so that it never holds up a new section."""
    previews = Previews(survey.volume, backend, memory)
    return {
        "survey": Route(lambda request, work: Answer(survey.described()), "read"),
        "frame": Route(Reader(survey).frame, "read"),
        "map": Route(Reader(survey, kept=0).frame, "map"),
        "filters": Route(lambda request, work: Answer(described_filters(survey.volume.geometry, recipe)), "recipe"),
        "recipe": Route(
            lambda request, work: Answer(handed_back(recipe_for(request["steps"], request["step"]), survey.arguments)),
            "recipe",
        ),
        "prepare": Route(previews.prepare, "filter"),
        "preview": Route(previews.frame, "filter"),
    }


def serve(server: Server, ready: Callable[[], None]) -> None:
    """Serve until Ctrl-C or another signal to stop. `ready` is called once such a signal would be heard."""

    async def main() -> None:
        stop = asyncio.Event()

        def heard() -> None:
            stop.set()
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait for the work to stop

        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if (number := getattr(signal, name, None)) and (
                name == "SIGINT" or signal.getsignal(number) != signal.SIG_IGN
            ):
                with suppress(NotImplementedError):  # on Windows, where Ctrl-C cancels this task instead
                    asyncio.get_running_loop().add_signal_handler(number, heard)
        ready()
        await server.serve(stop)

    asyncio.run(main())


def open_in_browser(address: str) -> None:
    """Open the page, unless there is no screen: a browser for the terminal cannot show it, and would take over."""
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
