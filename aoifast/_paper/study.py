"""Running one of the paper's studies, and writing its panels."""

import tomllib
from pathlib import Path
from typing import Any

import pyarrow as pa

from aoifast._paper.evidence import Results
from aoifast._paper.panels import PANELS
from aoifast._plots.canvas import save
from aoifast._sweeps.export import write_file
from aoifast._sweeps.results import load
from aoifast._sweeps.runner import sweep

# The studies of which a claim needs the noise in more than DPP's total cost, and at which points.
_NEED_SINGLES: dict[str, dict[str, Any]] = {
    "age-limit": {"age_limit": [16]},
    "unequal-users": {},
    "sample-cost": {},
    "cheap-samples": {},
}
_SINGLES = 16


def run_study(name: str, text: str, folder: Path, threads: int, overwrite: bool) -> Results:
    def rows(study: dict[str, Any], place: str) -> pa.Table:
        sweep(study, folder / "results" / place, n_jobs=threads, overwrite=overwrite)
        return load(folder / "results" / place)

    study = tomllib.loads(text)
    table, singles = rows(study, name), None
    if name in _NEED_SINGLES:
        singles = rows(_as_singles(study, _NEED_SINGLES[name]), f"{name}-noise")
    for panel in (panel for panel in PANELS if panel.study == name):
        figure = panel.draw(table)
        for suffix in ("png", "pdf"):
            save(figure, folder / "figures" / f"{panel.name}.{suffix}")
        for suffix in ("csv", "parquet"):
            write_file(panel.data(table), folder / "data" / f"{panel.name}.{suffix}", suffix)
    return Results.of([*study["sweep"]][-1], table, singles)


def _as_singles(study: dict[str, Any], axes: dict[str, Any]) -> dict[str, Any]:
    """DPP alone, with a row for each replication."""
    kept = {key: value for key, value in study.items() if key not in ("seed", "step", "title")}
    axes = study["sweep"] | axes | {"seed": [*range(_SINGLES)]}
    return kept | {"policies": ["dpp"], "replications": 1, "sweep": axes}
