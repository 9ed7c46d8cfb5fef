"""`aoifast status`."""

import sys
from dataclasses import asdict

import click

from aoifast._cli.options import json_option
from aoifast._cli.output import print_json, print_table

_LISTED = 10


@click.command()
@click.argument("results", type=click.Path())
@json_option
def status(results: str, as_json: bool) -> None:
    """Count the done, missing, infeasible and failed points of a RESULTS folder.

    Infeasible points are among the done. The exit code is 0 only when all points are done.
    """
    from aoifast._sweeps.folder import Folder
    from aoifast._sweeps.status import status_of

    found = status_of(Folder(results))
    total = found.total
    complete = total.done == total.points and not found.damaged
    if as_json:
        details = {"complete": complete, "failures": found.failures, "damaged": found.damaged}
        policies = {name: asdict(counts) for name, counts in found.by_policy.items()}
        print_json(asdict(total) | details | {"policies": policies})
    else:
        if len(found.by_policy) > 1:
            lines = [
                [name, *(f"{count:,}" for count in asdict(counts).values())]
                for name, counts in found.by_policy.items()
            ]
            print_table(["policy", *asdict(total)], lines)
        click.echo(
            f"{total.done:,} of {total.points:,} points done ({total.infeasible:,} infeasible), "
            f"{total.missing:,} missing, {total.failed:,} failed"
        )
        for message in found.failures[:_LISTED]:
            click.echo(f"failed: {message}")
        for name in found.damaged:
            click.echo(f"damaged: {name}")
        if not complete:
            click.echo("Unless the sweep is still running, run it again to compute the rest.")
    sys.exit(0 if complete else 1)
