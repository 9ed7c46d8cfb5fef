"""Curves as the report's sentences quote them."""

from aoifast._paper.curves import Curve


def number(point: Curve, form: str = ".3g") -> str:
    return format(point.value[0], form)


def span(curve: Curve, form: str = ".3g") -> str:
    """'1.2 to 3.4'."""
    values = curve.known().value
    return " to ".join(dict.fromkeys(format(each, form) for each in (values.min(), values.max())))


def ends(curve: Curve, axis: str, form: str = ".3g") -> str:
    """'from 3.4 at users = 2 to 1.2 at 6'."""
    first, last = curve.known()[0], curve.known()[-1]
    return (
        f"from {number(first, form)} at {axis} = {first.x[0]:g} to {number(last, form)} at "
        f"{last.x[0]:g}"
    )


def tally(margin: Curve, axis: str) -> str:
    """Where a margin that should be positive is so, and where it is not."""
    holds, fails = margin.positive(), margin.not_positive()
    parts = [f"true at {holds.sum()} of {len(holds)} points"]
    for word, picks in (("false", fails), ("within noise", ~holds & ~fails)):
        if picks.any():
            parts.append(f"{word} at {axis} = {', '.join(f'{x:g}' for x in margin.x[picks])}")
    return "; ".join(parts)
