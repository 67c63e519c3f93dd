"""Computing a task's tiles on a dask.distributed cluster.

Workers read their tiles from the input, so they must see it under the same path. Only the client writes: a worker that
dies, or outlives its run, cannot spoil an output, and no two machines write to one page of a network file.
"""

from __future__ import annotations

import collections
import itertools
import logging
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, cast

from gpufilt.backends import get_backend
from gpufilt.backends.threads import ProcessLock, thread_count
from gpufilt.batch.budget import Budget
from gpufilt.batch.local import Executor, Store
from gpufilt.batch.task import FileTask
from gpufilt.engine import Estimate
from gpufilt.engine.pipeline import Report, Results, TileComputer
from gpufilt.engine.tiles import Tile

_TURN = ProcessLock()  # a tile takes all of a worker's memory and threads
_SPARE = 2  # tiles under way, beyond one for each worker


class ClusterError(ConnectionError):
    """The cluster cannot go on, whatever the file."""


class Cluster(Executor):
    """The running cluster at `address`, or a local one of `count` processes. It is reached on first use."""

    def __init__(
        self, backend: str | None, memory: int | None, address: str | None, count: int, say: Callable[[str], None]
    ) -> None:
        super().__init__(backend, memory)
        try:
            import distributed
        except ImportError:
            raise ImportError("--scheduler and --workers need Dask: pip install 'dask[distributed]'") from None
        self._dask = distributed
        self._address, self._count, self._say = address, count, say
        self._client: Any = None
        self._started = ExitStack()
        self._keeping: tuple[FileTask, Any, str] | None = None  # a task, its copy that keeps results, and that worker

    def close(self) -> None:
        self._started.close()

    def workers(self) -> int:
        with self._connected() as client:
            return len(client.nthreads())

    def own_backend(self) -> str | None:
        return None if self.backend == "cuda" else self.backend  # the client may have no GPU

    def is_local(self) -> bool:
        return not self._address

    def describe(self) -> str:
        count = self.workers()
        return f"{count} Dask worker{'s' * (count != 1)}"

    def settle(self, task: FileTask, report: Report | None = None, keep: bool = False) -> Estimate:
        """One worker settles, so it computes steps whole only where that is less work than the sample blocks."""
        self._keeping = None
        with self._connected() as client:
            shared = self._sent(task)
            estimate, keeper = client.submit(_settle, self._local(), shared, pure=False).result()
        self._keeping = (task, shared, keeper) if keeper else None
        return cast(Estimate, estimate)

    def keeps(self, task: FileTask) -> bool:
        return self._keeping is not None and self._keeping[0] is task

    def forget(self, task: FileTask) -> None:
        self._keeping = None

    def budget(self, task: FileTask, sharers: int = 1) -> Budget:
        """That of the worker with the least."""
        with self._connected() as client:
            workers = self._wait()
            hosts = collections.Counter(worker["host"] for worker in workers.values())
            shared = self._sent(task)
            limits = {
                address: (hosts[worker["host"]], worker.get("memory_limit")) for address, worker in workers.items()
            }
            pinned = {"allow_other_workers": True, "pure": False}
            answers = client.gather(
                [
                    client.submit(_budget, self._local(), shared, *limit, workers=[address], **pinned)
                    for address, limit in limits.items()
                ]
            )
        return _least(answers, [worker["host"] for worker in workers.values()])

    def compute(
        self,
        task: FileTask,
        estimate: Estimate | None,
        tiles: Sequence[Tile],
        room: float,
        store: Store,
        report: Report,
    ) -> None:
        waiting, running = iter(tiles), dict[Any, Tile]()
        with self._connected() as client:
            shared, place = self._sent(task), dict[str, Any]()
        if self._keeping and self.keeps(task):  # any other worker can stand in, by computing all steps
            shared, place = self._keeping[1], {"workers": [self._keeping[2]], "allow_other_workers": True}
        try:
            for done in range(len(tiles)):
                with self._connected() as client:
                    for tile in itertools.islice(waiting, max(self.workers() + _SPARE - len(running), 0)):
                        work = (self.backend, shared, estimate, tile, room)
                        running[client.submit(_compute, *work, pure=False, **place)] = tile
                    future = self._first(list(running))
                    results = future.result()
                store(running.pop(future).core, results)
                del future, results
                report((done + 1) / len(tiles))
        finally:
            for future in running:
                future.release()

    def _first(self, futures: list[Any]) -> Any:
        while not (done := [future for future in futures if future.done()]):
            try:
                self._dask.wait(futures, timeout=10, return_when="FIRST_COMPLETED")
            except self._dask.TimeoutError:
                self._wait()
        return done[0]

    def _local(self) -> Executor:
        return Executor(self.backend, self.memory)

    def _sent(self, task: FileTask) -> Any:
        """The task on the cluster. Unlike scattered data, it survives the worker that holds it."""
        return self._client.submit(pickle.loads, pickle.dumps(task), pure=False)

    def _wait(self) -> dict[str, Any]:
        """The workers by address, once there is one."""
        while not (workers := self._client.scheduler_info(n_workers=-1).get("workers")):
            self._say("waiting for a worker to join the cluster")
            self._client.wait_for_workers(1)
        return dict(workers)

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        if self._client is None:
            self._connect()
        try:
            yield self._client
        except self._dask.KilledWorker:
            raise OSError(
                "a tile killed every worker that tried it; if they ran out of memory, lower --memory"
            ) from None
        except (CancelledError, self._dask.comm.CommClosedError, self._dask.client.ClosedClientError) as error:
            raise ClusterError(f"lost the Dask scheduler ({error})") from None

    def _connect(self) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        place = self._address or self._started.enter_context(self._start())
        try:
            self._client = self._started.enter_context(self._dask.Client(place))
        except (OSError, ValueError) as error:
            raise ClusterError(f"cannot reach a Dask scheduler at {self._address}: {error}") from None
        self._wait()
        if not self._address:
            self._client.run(_ignore_ctrl_c)

    def _start(self) -> Any:
        options = {"n_workers": self._count, "threads_per_worker": 1, "host": "127.0.0.1", "memory_limit": 0}
        # Even without a dashboard the scheduler serves HTTP, and would want the port of the user's other cluster.
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        options |= {"dashboard_address": None, "scheduler_kwargs": scheduler, "silence_logs": logging.CRITICAL}
        if (backend := get_backend(self.backend)).name == "cuda":
            gpus = int(backend.xp.cuda.runtime.getDeviceCount())
            with suppress(ImportError):
                if gpus > 1:
                    from dask_cuda import LocalCUDACluster

                    if self._count > gpus:
                        raise ClusterError(f"each worker takes one of the {gpus} GPUs; use --workers {gpus} or fewer")
                    return LocalCUDACluster(**options)
            if self._count > 1:
                self._say("all workers share one GPU" + "; to give each its own, install dask-cuda" * (gpus > 1))
        return self._dask.LocalCluster(**options, env={"GPUFILT_THREADS": str(max(thread_count() // self._count, 1))})


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the workers too, and it is the client's job to stop them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _settle(local: Executor, task: FileTask) -> tuple[Estimate, str | None]:
    """With the address of this worker, if the task keeps results here."""
    from distributed import get_worker

    with _TURN:
        return local.settle(task), get_worker().address if task.keeps() else None


def _budget(local: Executor, task: FileTask, sharers: int, limit: int | None) -> tuple[Budget, str | None]:
    """With the address of the worker's GPU on its machine: the GPU's number depends on CUDA_VISIBLE_DEVICES."""
    budget, backend = local.budget(task, sharers), get_backend(local.backend)
    with backend.activated():
        gpu = None if budget.device is None else str(backend.xp.cuda.Device().pci_bus_id)
    # Dask pauses a worker at 80% of its limit, and results wait there until they are fetched.
    return budget._replace(host=min(budget.host, limit // 2)) if limit else budget, gpu


def _least(answers: Sequence[tuple[Budget, str | None]], hosts: Sequence[str]) -> Budget:
    """What every worker has, if those on one GPU share it equally."""
    places = [(host, gpu) for host, (_, gpu) in zip(hosts, answers, strict=True)]
    shares = [b.device // places.count(at) for at, (b, _) in zip(places, answers, strict=True) if b.device is not None]
    least = min((budget for budget, _ in answers), key=lambda budget: budget.host)
    return least._replace(device=min(shares, default=None))


def _compute(name: str | None, task: FileTask, estimate: Estimate | None, tile: Tile, room: float) -> Results:
    part, backend = task.part(tile, estimate), get_backend(name)
    with _TURN:
        return tuple(map(backend.to_host, TileComputer(backend, room)(part, part.job.pieces(part.tile.padded))))
