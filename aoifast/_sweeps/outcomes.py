"""What a task sends back."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from aoifast._model.arrays import Ints
from aoifast._simulation.tally import Tally
from aoifast._sweeps.tasks import Task


@dataclass
class Outcome:
    """Rows with their positions, failures as (position, row id, why), or a share of a point."""

    seconds: float
    rows: list[tuple[Ints, pa.Table]] = field(default_factory=list)
    failures: list[tuple[int, int, str]] = field(default_factory=list)
    share: tuple[Task, Tally] | None = None

    @classmethod
    def of_error(cls, task: Task, error: BaseException) -> "Outcome":
        """Every point of the task has failed."""
        why = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        points = np.column_stack([task.positions, task.ids]).tolist()
        return cls(task.seconds, failures=[(position, row, why) for position, row in points])
