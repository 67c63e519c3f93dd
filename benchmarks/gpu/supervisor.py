"""Running a stage's tasks in worker processes, within its time, whatever becomes of those processes."""

from __future__ import annotations

import collections
import contextlib
import json
import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.gpu.rows import FAILED, NOT_REACHED, Row, Settings
from benchmarks.gpu.stages import STAGES
from benchmarks.gpu.worker import MARK
from gpufilt.backends.threads import thread_count

WORKER = (sys.executable, "-m", "benchmarks.gpu.worker")
_ROOT = Path(__file__).parents[2]
_MOST_PROCESSES = 6  # each takes about half a GB of the GPU's memory for its context
_START = 15  # seconds that a new process gets beyond its first task's, and that it gets to exit
_SANITIZER_FOUND = 86  # an exit code
_SANITIZER_ERROR = re.compile(r"^=+ (Invalid |Error: |Program hit )", re.MULTILINE)
_LOG_LINES = 200


class Lost(Exception):
    """A worker died or hung."""


class OutOfTime(Exception):
    """The stage's time is up, or the user has interrupted it."""


def sanitizer() -> str | None:
    """The path of compute-sanitizer, which comes with the CUDA toolkit."""
    toolkits = (os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH"), "/usr/local/cuda")
    folders = [os.environ.get("PATH", ""), *(str(Path(toolkit) / "bin") for toolkit in toolkits if toolkit)]
    return shutil.which("compute-sanitizer", path=os.pathsep.join(folders))


class Worker:
    """A process, with its output split into answers and a log of the other lines."""

    def __init__(self, command: Sequence[str], environment: dict[str, str], stop: threading.Event) -> None:
        self._log: collections.deque[str] = collections.deque(maxlen=_LOG_LINES)
        self._answers: queue.Queue[Any] = queue.Queue()
        self._stop = stop
        self._process = subprocess.Popen(
            command,
            cwd=_ROOT,
            env=os.environ | {"PYTHONFAULTHANDLER": "1", "PYTHONIOENCODING": "utf-8"} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,  # so that `kill` reaches the program under compute-sanitizer too
        )
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if line.startswith(MARK):
                    with contextlib.suppress(ValueError):  # cut short by a crash
                        self._answers.put(json.JSONDecoder().raw_decode(line, len(MARK))[0])
                elif line.strip():
                    self._log.append(line.rstrip())
        self._answers.put(None)

    def answer(self, patience: float, deadline: float) -> Any:
        """The next answer, or None once the process has ended."""
        limit = time.monotonic() + patience
        while not self._stop.is_set() and time.monotonic() < deadline:
            with contextlib.suppress(queue.Empty):
                return self._answers.get(timeout=0.1)
            if time.monotonic() > limit:
                raise Lost(f"no answer in {patience:.0f} s")
        raise OutOfTime

    def status(self) -> int:
        """The exit code, once `answer` has given None."""
        return self._process.wait()

    def ended_with(self, status: int) -> bool:
        return self._process.poll() == status

    def log(self) -> str:
        """The last lines that were no answers."""
        return "\n".join(self._log.copy())

    def kill(self) -> None:
        if self._process.poll() is None:
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):  # a stuck driver can hold a process for ever
                self._process.wait(2)


class Supervisor:
    """Runs stages. `pace` stretches the time that a task may take."""

    def __init__(self, settings: Settings, pace: float = 1) -> None:
        self.settings, self.pace = settings, pace
        self._stop = threading.Event()

    def free_memory(self) -> int:
        """The GPU's free bytes. Raises Lost, with the reason, if there is no GPU to use."""
        worker = Worker([*WORKER, json.dumps(self.settings)], {}, self._stop)
        try:
            if (answer := worker.answer(4 * _START * self.pace, float("inf"))) is None:
                raise Lost(worker.log() or _ending(worker.status()))
            return int(answer["memory"])
        finally:
            worker.kill()

    def run(self, key: str, deadline: float, found: list[Row]) -> None:
        """Add the stage's rows to `found`. Every task that did not finish gets a row that says why."""
        stage = STAGES[key]
        if stage.sanitizer and not sanitizer():
            found.append(Row("not run", {"reason": "compute-sanitizer was not found; it comes with the CUDA toolkit"}))
            return
        names = list(stage.tasks(self.settings))
        count = max(min(thread_count() // 2, _MOST_PROCESSES, len(names)), 1) if stage.parallel else 1

        def lane(number: int) -> None:
            left = names[number::count]
            with contextlib.suppress(OutOfTime):
                while left:
                    self._one_process(key, left, deadline, found)
            found.extend(Row(name, verdict=NOT_REACHED) for name in left)

        with ThreadPoolExecutor(count) as pool:
            try:
                list(pool.map(lane, range(count)))
            except BaseException:  # such as Ctrl-C, which the workers do not get
                self._stop.set()
                raise

    def _one_process(self, key: str, left: list[str], deadline: float, found: list[Row]) -> None:
        """Do as many tasks as one process lives to do. They are taken from `left`, and their rows go to `found`."""
        if time.monotonic() >= deadline:
            raise OutOfTime
        stage, first, command = STAGES[key], left[0], [*WORKER, json.dumps(self.settings), key, *left]
        if stage.sanitizer:
            options = ("--error-exitcode", str(_SANITIZER_FOUND), "--print-limit", "3")
            command = [str(sanitizer()), *stage.sanitizer, *options, *command]
        cold = {"CUPY_CACHE_DIR": str(self.settings.path("cupy")), "CUDA_CACHE_DISABLE": "1"}
        worker, done = Worker(command, cold if stage.cold else {}, self._stop), []
        try:
            while left:
                patience = (stage.patience + _START * (not done)) * self.pace
                try:
                    if (answer := worker.answer(patience, deadline)) is None:
                        raise Lost(_ending(worker.status()))
                except Lost as error:
                    found.append(Row(left.pop(0), {"error": str(error)}, FAILED, worker.log()))
                    return
                done.append(left.pop(0))
                for row in (Row(**row) for row in answer["rows"]):
                    row.detail = row.detail and f"{worker.log()}\n{row.detail}".strip()
                    found.append(row)
                if answer["last"]:
                    if all(row["verdict"] != FAILED for row in answer["rows"]):
                        found.append(Row(done[-1], {"error": "it left a CUDA error that does not clear"}, FAILED))
                    break
            with contextlib.suppress(Lost):  # the sanitizer has yet to sum up, and NVRTC to remove its files
                worker.answer(_START, deadline)
                worker.status()
        finally:
            worker.kill()
            # A process that is killed when the time is up has no exit code to tell of errors.
            if stage.sanitizer and (worker.ended_with(_SANITIZER_FOUND) or _SANITIZER_ERROR.search(worker.log())):
                cells = {"error": "it found errors in the process that began with this example"}
                found.append(Row(f"compute-sanitizer, {first}", cells, FAILED, worker.log()))


def _ending(status: int) -> str:
    if status < 0:
        return f"the process was ended by {signal.Signals(-status).name}"
    return f"the process exited with {status}"
