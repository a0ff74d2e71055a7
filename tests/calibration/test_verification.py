"""Simulation-based calibration passes a sound posterior and catches an unsound one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.verification import coverage, rank_truths

NORMAL = {"normal": [0, 1]}


def noisy(parameters, seed):
    noise = np.random.default_rng(seed).normal(0, 0.3)
    return {"y": parameters["a"] + parameters.get("b", 0) + noise}


@pytest.mark.parametrize(("match", "variance"), [("run", 0.1), ("expected", 0.01 + 0.09 / 5)])
def test_ranks_are_uniform_under_either_meaning_of_a_target(toy, match, variance):
    stage, executor = toy.stage(noisy, {"a": NORMAL}, {"y": (99, 0.1)}), InlineExecutor(1)
    ranks = rank_truths(
        [stage], Settings(max_simulations=400, match=match), executor, seed=1, truths=24
    )
    overall = coverage(ranks).iloc[-1]
    assert overall.coverage_90 >= 0.75 and overall.uniform_p > 0.01
    assert overall.sd_ratio == pytest.approx(np.sqrt(variance / (1 + variance)), rel=0.12)
    assert executor.consumed == 400 + 24 * (1 if match == "run" else 5)


@pytest.mark.parametrize("reuse", [True, False])
def test_later_stages_are_verified_too(toy, reuse):
    stages = [toy.stage(noisy, {name: NORMAL}, {"y": (0, 0.1)}, name) for name in "ab"]
    settings = Settings(max_simulations=200, population=30, generations=1)
    executor = InlineExecutor(1)
    ranks = rank_truths(stages, settings, executor, seed=1, truths=2, reuse=reuse)
    assert list(ranks.parameter) == ["a", "b", "a", "b"]
    assert ((ranks.value - ranks["median"]).abs() < 3.5 * ranks.sd).all() and ranks.sd.max() < 0.6
    assert executor.consumed == 4 + (200 if reuse else 400)


def test_a_posterior_of_half_the_right_width_is_caught():
    errors = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    ranks = pd.concat(
        pd.DataFrame({"truth": range(200), "parameter": name, "rank": rank, "sd": 0.1})
        for name, rank in (
            ("right", stats.norm.cdf(errors)),
            ("narrow", stats.norm.cdf(2 * errors)),
        )
    )
    table = coverage(ranks).set_index("parameter")
    assert list(table.coverage_90[:2]) == pytest.approx([0.9, 0.59], abs=0.01)
    assert table.uniform_p["right"] > 0.5 and table.uniform_p["overall"] < 0.001
