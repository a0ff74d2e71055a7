"""Each study's speed and mean statistics, side by side with another checkout.

Usage: python benchmarks/against_release.py FOLDER [STUDY ...] [--seeds N]

FOLDER holds the other checkout under the name `cascadefit`, as after
`git worktree add FOLDER/cascadefit 282bd72`. Both read its study files, and take turns, seed by
seed. Each seed is run as calibration runs it, and then for three more years under the interventions
below, with all of its statistics read at the end of the burn-in and of those years.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

YEARS_AFTER = 3
INTERVENTIONS = {
    "atlanta": {"prep_uptake.unlinked": 0.002},
    "atlanta-2017": {"prep_quota.coverage": 0.4},
    "houston": {"scale_up_discordant.coverage": 0.05, "scale_up_degree.coverage": 0.05},
    "baltimore": {"prep_entry.at_diagnosis": 1, "prep_entry.at_test": 0.5},
    "chicago": {"partnership_hiv.by_kind.outside": 0.5},
}


@cache
def simulators(folder, measured):
    from cascadefit import load_study
    from cascadefit.model import Simulator

    study = load_study(folder)
    model = study.model.with_values(INTERVENTIONS[Path(folder).name])
    dates = ("", f"@{model.final_year}")
    names = [each + date for each in measured or model.statistics() for date in dates]
    targets = [target.name for target in study.stages()[0].targets]
    return (
        Simulator(study.model, targets).prepare(),
        Simulator(model, names, model.years + YEARS_AFTER).prepare(),
    )


def serve():
    """Answer each line, a study, a seed and what to measure, with two CPU times and the values."""
    for line in sys.stdin:
        folder, seed, measured = json.loads(line)
        seconds = []
        for simulator in simulators(folder, tuple(measured)):
            began = time.process_time()
            statistics = simulator({}, seed)
            seconds.append(time.process_time() - began)
        print(json.dumps([seconds, statistics]), flush=True)


def start(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, __file__, "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def ask(server, *request):
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare(folder, servers, seeds):
    theirs, ours = answers = [], []
    measured = [each for each in ask(servers[0], str(folder), 0, [])[1] if "@" not in each]
    for seed in range(seeds):
        for side in (seed % 2, 1 - seed % 2):
            answers[side].append(ask(servers[side], str(folder), seed, measured))
    before, now = (np.array([seconds for seconds, _ in side]) for side in answers)
    ratios = np.median(now / before, axis=0)
    print(
        f"{folder.name}: {np.median(now[:, 0]):.2f} CPU s, {ratios[0]:.3f} times theirs; "
        f"{ratios[1]:.3f} times with interventions and every statistic"
    )
    scores = {}
    for statistic in theirs[0][1]:
        old, new = (np.array([found[statistic] for _, found in side]) for side in (theirs, ours))
        old, new = old[np.isfinite(old)], new[np.isfinite(new)]
        if min(len(old), len(new)) > 1 and (old.std() or new.std() or old[0] != new[0]):
            error = np.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new))
            scores[statistic] = abs(new.mean() - old.mean()) / error, old.mean(), new.mean()
    beyond = [sum(score > limit for score, *_ in scores.values()) for limit in (2, 3)]
    worst = max(scores, key=scores.get)
    print(
        f"  of {len(scores)} means, {beyond[0]} differ by 2 standard errors and {beyond[1]} by 3; "
        "the worst is {}, by {:.1f}: {:.4g} then, {:.4g} now".format(worst, *scores[worst]),
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", default=list(INTERVENTIONS))
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    with start(arguments.folder) as theirs, start(Path(__file__).resolve().parents[2]) as ours:
        studies = arguments.folder.resolve() / "cascadefit" / "workflows" / "studies"
        for name in arguments.studies:
            compare(studies / name, (theirs, ours), arguments.seeds)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
