"""Running tasks on a Dask cluster. Rows come back to the client, so workers need no files.

This talks to Dask itself and not through joblib, which fixes the number of workers at the start,
runs at home when that is one, and gives up on all tasks when one is lost.
"""

import asyncio
import contextlib
import functools
import itertools
import logging
import queue
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from threadpoolctl import threadpool_limits

from aoifast import __version__
from aoifast._sweeps import libraries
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
        # Closing a client whose scheduler has gone logs tracebacks that add nothing to our message.
        noisy = logging.getLogger("distributed.client")
        was_disabled, noisy.disabled = noisy.disabled, True
        with contextlib.suppress(OSError):
            client.close(timeout=1)
        noisy.disabled = was_disabled


def _run_remotely(task: Task, version: str, policies: frozenset[str]) -> Outcome:
    if version != __version__:
        raise RuntimeError(f"a worker has aoifast {__version__}, and the client {version}")
    _prepare_worker(policies)
    return run_task(task, None)


@functools.cache
def _prepare_worker(policies: frozenset[str]) -> None:
    libraries.load_for(policies)
    threadpool_limits(1)


class DaskWorkers:
    def __init__(self, client: Any, policies: Iterable[str]) -> None:
        self._client = client
        self._policies = frozenset(policies)
        if not (threads := self._threads()):
            log.warning("the Dask cluster has no workers yet: waiting for some")
        self.count = max(threads, 1)

    def _threads(self) -> int:
        """The cluster's threads, which change as queued jobs start and end."""
        if self._client.status != "running":
            raise _lost()
        try:
            return int(sum(self._client.nthreads().values()))
        except OSError:
            raise _lost() from None

    def run(self, tasks: Iterator[Task]) -> Generator[Outcome | None]:
        arrived: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        running: dict[Future[Outcome], tuple[Task, Any]] = {}
        counted = time.monotonic()
        try:
            while True:
                if time.monotonic() - counted > _CENSUS_SECONDS or self._client.status != "running":
                    self.count, counted = max(self._threads(), 1), time.monotonic()
                room = max(0, _TASKS_PER_THREAD * self.count - len(running))
                for task in itertools.islice(tasks, room):
                    remote = self._client.submit(
                        _run_remotely, task, __version__, self._policies, pure=False
                    )
                    fetch = self._fetch(remote)
                    running[fetch] = (task, remote)
                    fetch.add_done_callback(arrived.put)
                if not running:
                    return
                try:
                    fetch = arrived.get(timeout=TICK_SECONDS)
                except queue.Empty:
                    yield None
                    continue
                task, remote = running.pop(fetch)
                if fetch.cancelled() or remote.cancelled():
                    raise _lost()
                remote.release()
                error = fetch.exception()
                yield fetch.result() if error is None else Outcome.of_error(task, error)
        finally:
            for fetch, (_, remote) in running.items():
                fetch.cancel()
                remote.release()

    def _fetch(self, remote: Any) -> Future[Outcome]:
        """In the background: a result that died with its worker is long in coming again."""
        gathering = self._client.gather(remote, asynchronous=True)
        return asyncio.run_coroutine_threadsafe(gathering, self._client.loop.asyncio_loop)


def _lost() -> ConnectionError:
    return ConnectionError(
        "the Dask scheduler has gone. Finished rows are saved: run the sweep again to go on"
    )
