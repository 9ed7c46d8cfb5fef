"""The `aoifast` command. Commands import the engine only when run, to keep help fast."""

import os
import sys
from typing import NoReturn

import click

from aoifast import __version__
from aoifast._cli import exact, export, info, paper, plot, simulate, slurm, status, sweep
from aoifast._model.errors import Infeasible


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="aoifast")
def cli() -> None:
    """Simulate and analyse Age of Information scheduling.

    Exit codes: 0 done, 1 failed or incomplete, 2 bad input, 130 or 143 interrupted.
    """


cli.add_command(sweep.sweep)
cli.add_command(status.status)
cli.add_command(export.export)
cli.add_command(slurm.slurm)
cli.add_command(simulate.simulate)
cli.add_command(exact.analyze)
cli.add_command(exact.optimize)
cli.add_command(plot.plot)
cli.add_command(paper.paper)
cli.add_command(info.info)


def _fail(message: object, code: int) -> NoReturn:
    click.echo(f"aoifast: {message}", err=True)
    sys.exit(code)


def main() -> NoReturn:
    """Run the command line, turning every expected failure into one line and an exit code."""
    try:
        sys.exit(cli.main(prog_name="aoifast", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except Infeasible as error:
        _fail(f"infeasible: {error}", 1)
    except ValueError as error:
        _fail(f"error: {error}", 2)
    except BrokenPipeError:
        # Otherwise Python reports the closed pipe again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(f"error: {error}", 1)
    except MemoryError:
        _fail("error: out of memory", 1)
