"""The peak memory of a command."""

import subprocess
import sys

# A process starts with its parent's peak memory, so the command is measured from a small one.
PEAK_MEMORY = """\
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "aoifast", *sys.argv[1:]], check=True, stdout=2)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def megabytes_of(*arguments):
    command = [sys.executable, "-c", PEAK_MEMORY, *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)
