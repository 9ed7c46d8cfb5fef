"""An sbatch array script that runs a study's shards, and its submission."""

import re
import secrets
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# Slurm may send the warning up to a minute early.
WARNING_SECONDS = 30
_SUBMIT_SECONDS = 120
_TIME = re.compile(r"(\d+-)?\d+(:\d{1,2}){0,2}|(?i:unlimited|infinite)")


@dataclass(frozen=True)
class Array:
    """What to ask of Slurm. `directives` are further sbatch options, such as '--mem=2G'."""

    shards: int
    cpus: int
    time: str
    partition: str | None = None
    account: str | None = None
    directives: Sequence[str] = ()


def _quoted(what: str, value: str) -> str:
    """A value for an #SBATCH line, which sbatch splits and unquotes but no shell expands."""
    _check_one_line(what, value)
    if re.fullmatch(r"[\w@%+=:,./-]+", value):
        return value
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'


def _check_one_line(what: str, value: str) -> None:
    if not value or re.search(r"[\x00-\x1f\x7f]", value):
        raise ValueError(f"{what} must be one line of text, not {value!r}")


def _directive(given: str) -> str:
    option = given.strip().removeprefix("#SBATCH").strip()
    _check_one_line("a directive", option)
    if not option.startswith("-"):
        raise ValueError(f"a directive must be an sbatch option such as --mem=2G, not {given!r}")
    return option


def script(study: Path, out: Path, array: Array, rtol: float | None) -> str:
    """The script. `study` and `out` are absolute."""
    if not _TIME.fullmatch(array.time):
        raise ValueError(f"time must be minutes, HH:MM:SS or D-HH:MM:SS, not {array.time!r}")
    options = {
        "job-name": "aoifast",
        "array": f"0-{array.shards - 1}",
        "ntasks": "1",
        "cpus-per-task": str(array.cpus),
        "time": array.time,
        "partition": array.partition,
        "account": array.account,
        "signal": f"B:USR1@{WARNING_SECONDS}",
        "open-mode": "append",
    }
    # Slurm takes a backslash to mean that %a is plain text; its own default log serves then.
    if "\\" not in str(out):
        options["output"] = f"{str(out).replace('%', '%%')}/slurm/sweep-%A_%a.log"
    lines = [f"--{k}={_quoted(k, value)}" for k, value in options.items() if value is not None]
    lines += ["--requeue", *map(_directive, array.directives)]
    command = [sys.executable, "-m", "aoifast", "sweep", str(study), "--out", str(out)]
    command += [] if rtol is None else ["--rtol", repr(rtol)]
    return "\n".join(
        [
            "#!/bin/bash",
            *(f"#SBATCH {line}" for line in lines),
            "",
            "# Safe to requeue or to submit again: each task computes only what is missing.",
            "# With exec the warning before the time limit reaches the sweep, which then saves.",
            f'exec {shlex.join(command)} --shard "$SLURM_ARRAY_TASK_ID/{array.shards}"',
            "",
        ]
    )


def save(content: str, out: Path) -> Path:
    path = out / "slurm" / "sweep.sbatch"
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"sweep-{secrets.token_hex(4)}.tmp")
    scratch.write_text(content, errors="surrogateescape")
    return scratch.replace(path)


def submit(path: Path) -> int:
    """The job id that sbatch gives."""
    try:
        answer = subprocess.run(
            ["sbatch", "--parsable", path],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SUBMIT_SECONDS,
        )
    except FileNotFoundError:
        raise OSError(f"sbatch is not on the PATH: submit {path} from a login node") from None
    except subprocess.TimeoutExpired:
        raise OSError("sbatch did not answer: look at squeue before submitting again") from None
    said = " ".join(f"{answer.stderr} {answer.stdout}".split()) or "nothing"
    if answer.returncode:
        raise OSError(f"sbatch refused {path}, saying: {said}")
    # Sites wrap sbatch in scripts that add their own lines, or drop --parsable.
    job = re.search(
        r"^(?:Submitted batch job )?(\d+)(;\S+| on cluster \S+)?\s*$", answer.stdout, re.M
    )
    if job is None:
        raise OSError(f"sbatch gave no job id, but said: {said}")
    return int(job[1])
