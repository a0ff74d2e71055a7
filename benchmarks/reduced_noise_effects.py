"""Expected effects from ordinary and from reduced-noise runs: their time and Monte Carlo error.

python benchmarks/reduced_noise_effects.py RUN [--only SCENARIO ...] [--draws 30]

RUN is a calibration with match = "expected". Its scenarios run in two temporary copies of it.
"""

import argparse
import json
import os
import shutil
import tempfile
from pathlib import Path

import cascadefit


def effects(run, reduce_noise, only, draws):
    """Return the infections averted in each scenario, and the CPU seconds, workers included."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(run, Path(folder) / "run"))
        shutil.rmtree(copy / "journals", ignore_errors=True)
        (copy / "journals").mkdir()
        info = json.loads((copy / "run.json").read_text(encoding="utf-8"))
        info["study"]["calibration"]["reduce_noise"] = reduce_noise
        (copy / "run.json").write_text(json.dumps(info), encoding="utf-8")
        began = sum(os.times()[:4])
        found = cascadefit.scenarios(copy, only=only, draws=draws, workers=1, progress=False)
        seconds = sum(os.times()[:4]) - began
    return found.query("outcome == 'hiv_averted' and scenario != 'base'"), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--only", nargs="*", default=[])
    parser.add_argument("--draws", type=int, default=30)
    options = parser.parse_args()
    print(
        "| Runs | CPU s | Scenario | % averted: single runs | Expected | Monte Carlo share "
        "| Monte Carlo sd |\n|---|---|---|---|---|---|---|"
    )
    for kind in ("ordinary", "reduced-noise"):
        found, seconds = effects(options.run, kind != "ordinary", options.only, options.draws)
        for _, row in found.iterrows():
            single, expected = (
                [100 * row[prefix + end] for end in ("median", "lower", "upper")]
                for prefix in ("", "expected_")
            )
            shown = ["{:.1f} ({:.1f} to {:.1f})".format(*each) for each in (single, expected)]
            error = (expected[2] - expected[1]) / 3.92 * row.expected_mc_share**0.5
            print(
                f"| {kind} | {seconds:.0f} | `{row.scenario}` | {' | '.join(shown)} "
                f"| {row.expected_mc_share:.2f} | {error:.1f} |"
            )


if __name__ == "__main__":
    main()
