"""The process that uses the GPU. It runs some tasks of one stage, and prints what each finds as a line of JSON."""

from __future__ import annotations

import contextlib
import json
import sys
import traceback
from collections.abc import Sequence
from typing import Any

from benchmarks.gpu.rows import FAILED, NOT_REACHED, Row, Settings
from benchmarks.gpu.stages import STAGES
from gpufilt.backends import BackendError
from gpufilt.backends.cuda import CudaBackend, current_device

MARK = "gpufilt-result:"  # sets an answer apart from whatever else is printed


def main(arguments: Sequence[str]) -> int:
    """`arguments` are the settings, the stage and its tasks. Without a stage it only answers with the GPU's memory."""
    settings = Settings(*json.loads(arguments[0]))
    with _device(settings):
        try:
            backend = CudaBackend(*current_device())  # even if it fails its test kernel: the stages then show why
        except BackendError as error:
            print(error)
            return 1
        if len(arguments) == 1:
            _answer(memory=backend.xp.cuda.runtime.memGetInfo()[0])
            return 0
        tasks = STAGES[arguments[1]].tasks(settings)
        for name in arguments[2:]:
            found: list[Row] = []
            try:
                with backend.activated():
                    for row in tasks[name](backend, settings):
                        found.append(row)  # one by one, so that an error keeps the earlier ones
            except ModuleNotFoundError as error:  # a machine with no network may lack one of a filter's packages
                ours = str(error.name).startswith(("gpufilt", "benchmarks", "cupy"))
                found.append(Row(name, {"error": str(error)}, FAILED if ours else NOT_REACHED))
            except Exception as error:  # whatever a device, a driver or a compiler raises is the finding
                found.append(Row(name, {"error": f"{type(error).__name__}: {error}"}, FAILED, traceback.format_exc()))
            usable = _is_usable(backend)
            _answer(rows=[vars(row) for row in found], last=not usable)
            if not usable:
                return 0
    return 0


def _device(settings: Settings) -> contextlib.AbstractContextManager[Any]:
    if not settings.rehearsal:
        return contextlib.nullcontext()
    from tests import emulator

    return emulator.installed()


def _is_usable(backend: CudaBackend) -> bool:
    """After an illegal access, every CUDA call of the process fails."""
    try:
        backend.xp.cuda.runtime.deviceSynchronize()
    except RuntimeError:
        return False
    return True


def _answer(**content: Any) -> None:
    print(f"\n{MARK}{json.dumps(content)}", flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
