"""The findings as a Markdown page."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from aoifast import __version__
from aoifast._paper.claims import Finding
from aoifast._paper.curves import STANDARD_ERRORS
from aoifast._paper.evidence import Evidence

_INTRODUCTION = f"""\
# The paper's claims, recomputed

Fountoulakis, Codreanu, Ephremides and Pappas, "Joint Sampling and Transmission Policies for
Minimizing Cost under AoI Constraints", recomputed by aoifast {__version__} from the studies here.

The paper's plotted values are not available, so no numerical match is claimed, and a claim that
fails here may hold at other settings. Figures 3 to 6 assume sample_cost = 10 and
transmit_cost = 5, and figure 7 assumes success = 0.5. The range of every axis is ours, as are the
tests' thresholds.

OFRP and FoRP are exact. DPP is simulated, and a comparison with it counts only if it is clear by
{STANDARD_ERRORS} standard errors. Policies are compared only where both meet the age limits.
A claim "holds in part" if it is true at some points or for some policies, and false at others.
"""


def totals(findings: Sequence[Finding]) -> str:
    """'holds: 17, fails: 2'."""
    counts = Counter(finding.verdict for finding in findings)
    return ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())


def markdown(findings: Sequence[Finding], evidence: Evidence) -> str:
    lines = [
        _INTRODUCTION,
        f"## Claims ({totals(findings)})\n",
        "| Figure | Claim | Verdict | Test | Numbers |",
        "|---|---|---|---|---|",
        *(
            f"| {each.figure} | {each.claim} | **{each.verdict}** | {each.test} | {each.numbers} |"
            for each in findings
        ),
        "\n## DPP against the lower bound\n",
        "No policy that meets the limits costs less than the lower bound. DPP's queues start",
        "empty, so a finite run overshoots its limits a little, which lowers its cost a little.\n",
        "| Study | Cost above the bound | Largest overshoot of a limit | Largest standard error |",
        "|---|---|---|---|",
        *_against_bound(evidence),
    ]
    return "\n".join(lines) + "\n"


def _against_bound(evidence: Evidence) -> Iterator[str]:
    for study, results in sorted(evidence.items()):
        if results.x == "V":
            continue
        cost = results.curve("dpp")
        gaps = cost.value / results.curve("bound").value - 1
        overshoot = max(
            np.max(np.divide(row["age_by_user"], row["age_limit_by_user"])) - 1
            for row in results.rows
            if row["policy"] == "dpp" and row["limits_met"]
        )
        yield (
            f"| {study} | {np.nanmin(gaps):+.2%} to {np.nanmax(gaps):+.2%} | {overshoot:.2%} | "
            f"{np.nanmax(cost.se / cost.value):.2%} of the cost |"
        )
