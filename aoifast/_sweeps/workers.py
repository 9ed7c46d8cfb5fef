"""Running tasks on this machine, or on whatever joblib is configured to use."""

import contextlib
import os
import queue
import threading
from collections.abc import Generator, Iterator
from typing import Any, Protocol

import joblib
from threadpoolctl import threadpool_limits

from aoifast._sweeps.evaluate import run_task
from aoifast._sweeps.outcomes import Outcome
from aoifast._sweeps.tasks import Task

TICK_SECONDS = 0.1
# joblib runs ahead of its reader without limit, so it is given this much of a sweep at a time.
_ROUND_BYTES = 64 * 2**20
_ROUND_TASKS_PER_WORKER = 16


class Workers(Protocol):
    count: int

    def run(self, tasks: Iterator[Task]) -> Generator[Outcome | None]:
        """Outcomes as they come, and None after each tick without one. Closing stops the work."""


def available_cores() -> int:
    """The cores that affinity, cgroups and Slurm leave to this process."""
    cores = int(joblib.cpu_count())
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if (granted := os.environ.get(name, "")).isdecimal() and int(granted) > 0:
            return min(cores, int(granted))
    return cores


class _Stop(threading.Event):
    def __reduce__(self) -> tuple[Any, ...]:
        # Another process cannot see it set; joblib ends such workers itself.
        return _Stop, ()


class JoblibWorkers:
    """Threads, as the kernels release the GIL, unless an enclosing parallel_config says else."""

    def __init__(self, count: int) -> None:
        self.count = count
        # Made here because joblib's configuration belongs to the calling thread.
        self._parallel = joblib.Parallel(
            count, prefer="threads", return_as="generator_unordered", batch_size=1
        )

    def run(self, tasks: Iterator[Task]) -> Generator[Outcome | None]:
        # joblib's generator blocks, while the caller must save rows and heed signals on time.
        outbox: queue.Queue[Outcome | BaseException | None] = queue.Queue(2 * self.count)
        stop = _Stop()
        feeder = threading.Thread(target=self._feed, args=(tasks, outbox, stop), daemon=True)
        with threadpool_limits(1):
            feeder.start()
            try:
                while True:
                    try:
                        item = outbox.get(timeout=TICK_SECONDS)
                    except queue.Empty:
                        yield None
                        continue
                    if item is None:
                        return
                    if isinstance(item, BaseException):
                        raise item
                    yield item
            finally:
                stop.set()
                feeder.join(5 * TICK_SECONDS)

    def _feed(self, tasks: Iterator[Task], outbox: queue.Queue[Any], stop: _Stop) -> None:
        def send(item: object) -> None:
            while not stop.is_set():
                with contextlib.suppress(queue.Full):
                    return outbox.put(item, timeout=TICK_SECONDS)
            return None

        def round_from(task: Task | None) -> Iterator[Any]:
            size = count = 0
            while task is not None and not stop.is_set():
                yield joblib.delayed(run_task)(task, stop)
                size, count = size + task.result_bytes, count + 1
                if size >= _ROUND_BYTES and count >= _ROUND_TASKS_PER_WORKER * self.count:
                    return
                task = next(tasks, None)

        try:
            with self._parallel:
                while not stop.is_set() and (first := next(tasks, None)) is not None:
                    for outcome in self._parallel(round_from(first)):
                        send(outcome)
            send(None)
        except BaseException as error:
            send(error)
