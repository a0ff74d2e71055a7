"""A calibration that may end before its budget does."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cascadefit.calibration.budget import Budget
from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.settings import Settings

# Prior N(0, 1), and an observation of 0.5 whose variance is the target's plus a run's.
VARIANCE = 1 / (1 + 1 / (0.1**2 + 0.05**2))
MEAN, SD = VARIANCE * 0.5 / (0.1**2 + 0.05**2), np.sqrt(VARIANCE)


class Line:
    """A noisy line, which is off by 1 in the calls whose numbers are in `astray`."""

    def __init__(self, astray=()):
        self.calls, self.astray = [], astray

    def __call__(self, parameters, seed):
        offset = len(self.calls) in self.astray
        self.calls.append((parameters["a"], seed))
        return {"y": parameters["a"] + offset + np.random.default_rng(seed).normal(0, 0.05)}


def fit(toy, simulator, budget=1500, **settings):
    stage = toy.stage(simulator, {"a": {"normal": [0, 1]}}, {"y": (0.5, 0.1)})
    return toy.fit(stage, budget=budget, predictive_draws=40, **settings)


def is_exact(toy, result):
    mean, sd = toy.moments(result, "a")
    return abs(mean - MEAN) < 0.2 * SD and abs(sd / SD - 1) < 0.15


@pytest.fixture(scope="module")
def early(toy):
    simulator = Line()
    return fit(toy, simulator, stop_within=0.2), simulator.calls


def test_a_settled_posterior_ends_the_run_and_is_right(toy, early):
    result, calls = early
    assert len(calls) == result.simulations < 750
    assert result.complete and result.trustworthy and is_exact(toy, result)
    assert 0 < result.settled_within <= 0.2


def test_the_unspent_budget_does_not_change_the_answer(toy, early):
    larger = fit(toy, Line(), budget=9000, stop_within=0.2)
    pd.testing.assert_frame_equal(larger.posterior, early[0].posterior, check_exact=True)


@pytest.mark.parametrize("within", [None, 0.001])
def test_a_run_that_goes_on_spends_its_budget_and_repeats_the_simulations(toy, early, within):
    simulator, budget = Line(), early[0].simulations + 200
    assert fit(toy, simulator, budget, stop_within=within).simulations == budget
    fitted = early[1][:-40]
    assert simulator.calls[: len(fitted)] == fitted


def test_a_check_that_objects_sends_the_run_on_within_its_budget(toy, early):
    used = early[0].simulations
    result = fit(toy, Line(astray=range(used - 40, used)), used + 300, stop_within=0.2)
    assert result.simulations == used + 300
    assert result.trustworthy and is_exact(toy, result)


def test_a_method_without_an_emulator_spends_its_budget(toy):
    assert fit(toy, Line(), 400, method="adjusted", stop_within=0.5).simulations == 400


def noisy_line(parameters, seed):
    return {"y": parameters["a"] + np.random.default_rng(seed).normal(0, 1.0)}


def test_a_ceiling_lets_a_run_pass_its_budget_until_it_has_converged(toy):
    stage = toy.stage(noisy_line, {"a": {"normal": [0, 1]}}, {"y": (0.5, 0.1)})
    settings = {"budget": 120, "predictive_draws": 20, "match": "expected"}
    assert not toy.fit(stage, **settings).converged
    seen = []
    result = toy.fit(stage, ceiling=5000, calls={"progress": seen.append}, **settings)
    # The mean of n runs is known to 1 / sqrt(n), which is half a posterior sd at n = 400.
    assert result.trustworthy and 300 < result.simulations < 1500
    assert abs(toy.moments(result, "a")[0] - 0.5) < 0.15
    halfway = seen[len(seen) // 2]
    assert halfway.budget == 5000 and 0.5 < halfway.expected / result.simulations < 2


def test_a_run_ends_below_its_ceiling_when_more_simulations_do_not_help(toy):
    def rough(parameters, seed):
        return {"y": parameters["a"] + np.sin(1e4 * parameters["a"])}

    stage = toy.stage(rough, {"a": {"normal": [0, 1]}}, {"y": (0.5, 0.001)})
    result = toy.fit(stage, budget=500, ceiling=20_000, predictive_draws=20, match="expected")
    assert not result.trustworthy and result.simulations < 1500


def test_simulations_are_under_way_during_every_fit_but_the_first_and_the_last(toy):
    class Watched(InlineExecutor):
        submitted = 0

        def submit(self, label, simulator, parameters):
            self.submitted += len(parameters)
            return super().submit(label, simulator, parameters)

    executor, waiting = Watched(1), []

    def progress(now):
        if now.fitting:
            waiting.append(executor.submitted - executor.consumed)

    stage = toy.stage(Line(), {"a": {"normal": [0, 1]}}, {"y": (0.5, 0.1)})
    toy.fit(stage, budget=600, executor=executor, calls={"progress": progress})
    assert len(waiting) >= 4 and all(waiting[1:-1]) and waiting[-1] == 0


def test_a_final_posterior_does_not_leave_the_simulated_range(toy):
    # The budget ends with the prior's draws, and the target needs a value 6 prior sd out.
    stage = toy.stage(simulator := Line(), {"a": {"normal": [0, 1]}}, {"y": (6, 0.5)})
    result = toy.fit(stage, budget=50, generations=1)
    furthest = max(value for value, _ in simulator.calls[:40])
    assert toy.moments(result, "a")[0] < furthest + 1.2 < 4.5
    assert not result.trustworthy


def test_one_poor_fit_does_not_cost_a_run_its_ceiling(monkeypatch):
    monkeypatch.setattr("cascadefit.calibration.budget.precision_of", lambda fit: fit.precision)
    budget, limits = Budget(Settings(), planned=2400, limit=10_000, check_size=200), []
    for size, precision in ((500, 0.9), (1200, 0.9), (1900, 0.6)):
        budget.submitted = budget.collected = size
        budget.note(SimpleNamespace(precision=precision, is_contradicted=False))
        limits.append(budget.limit)
    assert limits == [10_000, 2400, 10_000]
