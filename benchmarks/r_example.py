"""The example in R against the same model in Python, and what a run of a command costs us.

Usage: python benchmarks/r_example.py

The R study runs on two `dask worker` processes on loopback. Its driver is killed half-way, and the
same command is given again. The Python model is calibrated with another seed.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import cascadefit

STUDY = "gonorrhea-r"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def in_python(p, seed):
    share, partners = np.array([0.15, 0.85]), np.array([20, 3])
    activity = share * partners / (share @ partners)
    mixing = p["assortativity"] * np.eye(2) + (1 - p["assortativity"]) * activity

    def change(infected, time, screening):
        force = p["transmission"] * partners * (mixing @ infected)
        return force * (1 - infected) - (12 / p["months_infectious"] + screening) * infected

    before = odeint(change, [0.2, 0.05], [0, 20], args=(0,))[-1]
    after = odeint(change, before, [0, 1, 3], args=(p["screening_rate"],)) @ share
    return {
        "prevalence_high": before[0],
        "prevalence_low": before[1],
        "prevalence_after_1_year": after[1],
        "prevalence_after_3_years": after[2],
    }


def calibrate_in_r(folder):
    file, out = folder / "scheduler.json", folder / "r"
    with ExitStack() as stack:

        def start(*words):
            process = subprocess.Popen([sys.executable, "-m", *words], stderr=subprocess.DEVNULL)
            stack.callback(process.kill)
            return process

        start("dask", "scheduler", "--port", "0", "--scheduler-file", file, *LOOPBACK)
        for _ in range(2):
            worker = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
            start("dask", "worker", "--scheduler-file", file, *worker, *LOOPBACK)
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        driver = start("cascadefit", "calibrate", STUDY, "--out", out, "--scheduler", file)
        while not (out / "run.json").exists() or cascadefit.status(out).journalled < 300:
            assert driver.poll() is None, "The driver ended too soon."
            time.sleep(0.5)
        driver.kill()
        driver.wait()
        print(f"Killed the driver with {cascadefit.status(out).journalled} simulations recorded.")
        run = cascadefit.calibrate(STUDY, out, scheduler=file, progress=False)
    print(json.dumps(run.info["usage"]["calibration"]))
    return run


def moments(run):
    draws = run.draws(20_000)
    return draws.mean(), draws.std()


def compare(folder):
    study = cascadefit.load_study(STUDY)
    twin = cascadefit.calibrate(
        in_python,
        folder / "python",
        priors={name: prior.to_dict() for name, prior in study.priors.items()},
        targets=pd.DataFrame(study.targets)[["measure", "value", "sd", "kind"]],
        set={"assortativity": 0.3},
        seed=study.seed + 1,
        max_simulations=study.settings.max_simulations,
        progress=False,
    )
    (mean, sd), (twin_mean, twin_sd) = moments(calibrate_in_r(folder)), moments(twin)
    table = {"R": mean, "Python": twin_mean, "gap in sd": (mean - twin_mean) / twin_sd}
    print(pd.DataFrame(table | {"ratio of sds": sd / twin_sd}).round(3))


def overhead(folder, runs=500):
    """Set an executor's time for each run of a trivial command beside that of a plain loop."""
    from cascadefit.calibration.execution import open_executor

    (folder / "model.sh").write_text("""echo '{"y": 1}' > "$2"\n""")
    (folder / "large.dat").write_bytes(bytes(10_000_000))
    (folder / "study.toml").write_text(
        'simulator = { command = ["sh", "model.sh"] }\nfiles = ["large.dat"]\n'
    )
    began = time.perf_counter()
    for _ in range(runs):
        subprocess.run(["sh", "model.sh", "in.json", "out.json"], cwd=folder, check=True)
    plain = (time.perf_counter() - began) / runs
    simulator = cascadefit.load_study(folder).own_simulator()
    with open_executor(1, workers=1, journal=folder / "journal") as executor:
        list(executor.simulate("start", simulator, [{}]))
        for ahead, words in ((True, "in batches"), (False, "one task each")):
            began = time.perf_counter()
            list(
                executor.simulate(words, simulator, [{"x": 0}] * runs, required=["y"], ahead=ahead)
            )
            added = (time.perf_counter() - began) / runs - plain
            print(f"Added to a command of {1000 * plain:.1f} ms, {words}: {1000 * added:.1f} ms")
        assert not executor.failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        overhead(Path(scratch))
        compare(Path(scratch))
