"""What a user waits for before any simulation: the command line, compiling and the network fit.

Usage: python benchmarks/start_up.py
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def timed(label, arguments, cache):
    def cpu():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began, spent = time.monotonic(), cpu()
    command = [sys.executable, "-m", "cascadefit", *arguments]
    subprocess.run(
        command, env=os.environ | {"CASCADEFIT_CACHE": cache}, check=True, capture_output=True
    )
    print(f"{label}: {time.monotonic() - began:.2f} s ({cpu() - spent:.2f} CPU s)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        one_week = ["simulate", "atlanta", "--years", "0.02", "--out", f"{cache}/out"]
        timed("--help", ["--help"], cache)
        timed("first simulate, with compiling and the network fit", one_week, cache)
        shutil.rmtree(Path(cache) / "networks")
        timed("simulate, with the network fit alone", one_week, cache)
        timed("later simulate", one_week, cache)
