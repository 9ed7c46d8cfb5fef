"""`aoifast export`."""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("results", type=click.Path())
@click.argument("file", type=click.Path(dir_okay=False), required=False)
@click.option("--out", type=click.Path(dir_okay=False), metavar="FILE", help="The same as FILE.")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "parquet", "arrow", "mat"], case_sensitive=False),
    help="By default, what FILE ends in.",
)
@click.option("--columns", metavar="A,B,...", help="Only these columns.")
def export(
    results: str, file: str | None, out: str | None, file_format: str | None, columns: str | None
) -> None:
    """Write the rows of a RESULTS folder to one FILE: .csv, .parquet, .arrow or .mat.

    With no FILE, CSV goes to standard output.
    """
    from aoifast._model.checks import counted
    from aoifast._sweeps.export import WRITERS, format_of, write_file
    from aoifast._sweeps.folder import Folder
    from aoifast._sweeps.grid import Grid
    from aoifast._sweeps.results import load

    if file and out:
        raise click.UsageError("Give FILE or --out, not both.")
    folder = Folder(results)
    path = None if (file or out) in (None, "-") else Path(file or out or "")
    if path is None and file_format not in (None, "csv"):
        raise click.UsageError(f"Give a FILE to write {file_format} to.")
    if path is not None:
        file_format = file_format or format_of(path)
        if folder.holds(path):
            raise ValueError(
                f"{path} would be among the sweep's own files: export to another place"
            )
    names = None if columns is None else [name.strip() for name in columns.split(",")]
    table = load(results, names)
    if (missing := Grid(folder.study()).size - len(table)) > 0:
        click.echo(f"the sweep is incomplete: it lacks {counted(missing, 'point')}", err=True)
    if path is None:
        WRITERS["csv"](table, sys.stdout.buffer)
    else:
        write_file(table, path, str(file_format))
        click.echo(f"wrote {counted(len(table), 'row')} to {path}", err=True)
