"""Running tasks on a Dask cluster. Rows come back to the client, so workers need no files.

This talks to Dask itself and not through joblib, which fixes the number of workers at the start,
runs at home when that is one, and gives up on all tasks when one is lost.
"""

import contextlib
import itertools
import logging
import queue
import time
from collections.abc import Generator, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from aoifast import __version__
from aoifast._sweeps.evaluate import run_task
from aoifast._sweeps.outcomes import Outcome
from aoifast._sweeps.tasks import Task
from aoifast._sweeps.workers import TICK_SECONDS

log = logging.getLogger("aoifast")

_CONNECT_SECONDS = 10
_CENSUS_SECONDS = 2.0
_TASKS_PER_THREAD = 3


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client of the scheduler at an address. A Client passes through, and stays open."""
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'aoifast[dask]'") from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f"scheduler must be an address or a Dask client, not {scheduler!r}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    except ValueError as error:
        raise ValueError(f"scheduler {address!r} is no address: {error}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


def _run_remotely(task: Task, version: str) -> Outcome:
    if version != __version__:
        raise RuntimeError(f"a worker has aoifast {__version__}, and the client {version}")
    return run_task(task, None)


def _limit_blas() -> None:
    threadpool_limits(1)


class DaskWorkers:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._known: set[str] = set()
        self.count = self._census()
        if not self._known:
            log.warning("the Dask cluster has no workers yet: waiting for some")

    def _census(self) -> int:
        """The cluster's threads, which change as queued jobs start and end."""
        try:
            threads = self._client.nthreads()
        except (OSError, RuntimeError, AttributeError):
            raise self._lost() from None
        if new := threads.keys() - self._known:
            self._known |= new
            with contextlib.suppress(OSError, KeyError):
                self._client.run(_limit_blas, workers=[*new], on_error="ignore", wait=True)
        return max(1, int(sum(threads.values())))

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            "the Dask scheduler has gone. Finished rows are saved: run the sweep again to go on"
        )

    def run(self, tasks: Iterator[Task]) -> Generator[Outcome | None]:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, Task] = {}
        counted = time.monotonic()
        try:
            while True:
                if self._client.status != "running":
                    raise self._lost()
                if time.monotonic() - counted > _CENSUS_SECONDS:
                    self.count, counted = self._census(), time.monotonic()
                room = max(0, _TASKS_PER_THREAD * self.count - len(running))
                for task in itertools.islice(tasks, room):
                    future = self._client.submit(_run_remotely, task, __version__, pure=False)
                    running[future] = task
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=TICK_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                if (outcome := self._outcome(future, running[future])) is None:
                    future.add_done_callback(finished.put)
                else:
                    del running[future]
                    future.release()
                yield outcome
        finally:
            for future in running:
                future.release()

    def _outcome(self, future: Any, task: Task) -> Outcome | None:
        """None if the result died with its worker, in which case Dask computes it again."""
        if not future.done():
            return None
        if future.status == "cancelled":
            raise self._lost()
        if future.status == "error":
            return Outcome.of_error(task, future.exception())
        outcome: Outcome = future.result()
        return outcome
