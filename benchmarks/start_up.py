"""What a user waits for before any simulation: the command line, compiling and the network fit.

Usage: python benchmarks/start_up.py

Each time is that of a whole command, which simulates one week. Python may keep its bytecode, as it
does in any install.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def timed(label, arguments, cache, repeats=1):
    environment = os.environ | {"CASCADEFIT_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "cascadefit", *arguments]
    seconds = []
    for _ in range(repeats):
        began = time.monotonic()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        seconds.append(time.monotonic() - began)
    spread = f" ({min(seconds):.2f} to {max(seconds):.2f})" if repeats > 1 else ""
    print(f"{label}: {statistics.median(seconds):.2f} s{spread}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        one_week = ["simulate", "atlanta", "--years", "0.02", "--out", f"{cache}/out"]
        timed("first simulate, with compiling and the network fit", one_week, cache)
        shutil.rmtree(Path(cache) / "networks")
        timed("simulate, with the network fit alone", one_week, cache)
        timed("later simulate", one_week, cache, repeats=5)
        timed("--help", ["--help"], cache, repeats=5)
