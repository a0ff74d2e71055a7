"""Each diagnostic is provoked, and all are quiet in a healthy calibration."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cascadefit.calibration.diagnostics.predictive import outcomes
from cascadefit.targets import Target

UNIT = {"uniform": [0, 1]}


def epidemic(*, drift=0.0, extinction=0.0):
    def simulate(parameters, seed):
        rng = np.random.default_rng(seed)
        a, b = parameters["a"], parameters["b"]
        level = a + rng.normal(0, 0.02)
        return {
            "prevalence": level,
            **{f"prevalence@{2000 + i}": level + drift * (i - 20) for i in range(21)},
            "incidence": (10 * b + rng.normal(0, 0.1)) ** 2 * (rng.random() >= extinction),
            "total": a + b,
        }

    return simulate


def epidemic_stage(toy, total=1.0, **faults):
    targets = [
        Target("prevalence", 0.4, 0.02, kind="share"),
        Target("incidence", 36, 3, kind="rate"),
        Target("total", total, 0.02, held_out=True),
    ]
    return toy.stage(epidemic(**faults), {"a": UNIT, "b": UNIT}, targets)


def test_a_healthy_calibration_has_no_finding_at_any_time(toy):
    steps = []
    result = toy.fit(epidemic_stage(toy), budget=600, calls={"progress": steps.append})
    assert result.diagnostics == [] and not any(step.diagnostics for step in steps)
    assert result.trustworthy and result.converged and result.method == "emulator"
    fit = result.fit
    assert ((fit.lower < fit.observed) & (fit.observed < fit.upper)).all()
    assert list(fit.held_out) == [False, False, True] and set(fit.basis) == {"fresh"}
    assert len(result.predictive) == 120 and "prevalence@2020" in result.predictive
    best = result.posterior.iloc[result.distance.argmin()]
    assert (best.a, best.b) == pytest.approx((0.4, 0.6), abs=0.01)


def test_extinction_drift_and_a_missed_held_out_target(toy):
    stage = epidemic_stage(toy, total=1.6, drift=0.004, extinction=0.2)
    result = toy.fit(stage, budget=400, match="expected")
    assert toy.found(result, "died_out") == ["incidence"]
    assert toy.found(result, "burn_in_drift") == ["prevalence"]
    assert toy.found(result, "held_out_missed") == ["total"]
    assert toy.moments(result, "a")[0] == pytest.approx(0.4, abs=0.01)  # It was not fitted.
    assert all(each.message and each.advice for each in result.diagnostics)


def test_a_dated_target_is_fitted_at_its_date_and_may_drift(toy):
    targets = [Target("prevalence", 0.3, 0.01, year=2000)]
    result = toy.fit(toy.stage(epidemic(drift=0.01), {"a": UNIT, "b": UNIT}, targets))
    assert toy.moments(result, "a")[0] == pytest.approx(0.5, abs=0.01)
    assert not toy.found(result, "burn_in_drift")
    assert toy.found(result, "uninformed_parameter") == ["b"]


def test_an_unreachable_target_is_said_after_the_first_generation(toy):
    steps = []
    stage = toy.stage(epidemic(), {"a": UNIT, "b": UNIT}, {"prevalence": (1.6, 0.02)})
    result = toy.fit(stage, calls={"progress": steps.append})
    first = next(step for step in steps if step.diagnostics)
    assert first.simulations == 40
    assert "widen the prior of a to higher values" in first.diagnostics[0].advice
    assert toy.found(result, "unreachable_target") == ["prevalence"]
    assert "a" in toy.found(result, "prior_edge")


def test_a_trade_off_and_conflicting_targets(toy):
    def simulate(parameters, seed):
        return {
            "sum": parameters["a"] + parameters["b"],
            "c": parameters["c"],
            "d": parameters["c"],
        }

    targets = {"sum": (1, 0.02), "c": (0.3, 0.02), "d": (0.7, 0.02)}
    result = toy.fit(toy.stage(simulate, {"a": UNIT, "b": UNIT, "c": UNIT}, targets))
    assert toy.found(result, "trade_off") == ["a", "b"]
    assert sorted(toy.found(result, "poor_fit")) == ["c", "d"]
    assert not toy.found(result, "unreachable_target") and not result.trustworthy


def test_a_posterior_near_an_edge_is_not_against_it(toy):
    stage = toy.stage(lambda p, seed: {"y": p["a"]}, {"a": UNIT}, {"y": (0.03, 0.005)})
    assert not toy.found(toy.fit(stage), "prior_edge")


def test_a_bound_far_out_in_a_priors_tail_is_not_blamed(toy):
    prior = {"log_normal": [0, 0.35], "bounds": [0.14, 7]}
    stage = toy.stage(lambda p, seed: {"y": p["a"]}, {"a": prior}, {"y": (0.35, 0.05)})
    (said,) = (each.message for each in toy.fit(stage).diagnostics if each.code == "prior_edge")
    assert "lower tail" in said


def test_a_small_abc_population_has_low_ess_and_matches_single_runs(toy):
    result = toy.fit(epidemic_stage(toy), budget=150, method="abc", match="expected")
    assert toy.found(result, "low_ess") == toy.found(result, "matched_runs") == ["main"]


def test_a_simulator_too_rough_to_emulate_falls_back_to_the_right_posterior(toy):
    stage = toy.stage(lambda p, seed: {"y": np.sin(60 * p["a"])}, {"a": UNIT}, {"y": (0.9, 0.2)})
    result = toy.fit(stage, budget=700)
    assert result.method != "emulator" and toy.found(result, "emulator_fallback") == ["main"]
    grid = np.sin(60 * np.linspace(0, 1, 10_001))
    exact = np.average(grid, weights=np.exp(-0.5 * ((grid - 0.9) / 0.2) ** 2))
    assert result.predictive.y.mean() == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("budget", "code"), [(200, "emulator_doubt"), (700, "emulator_fallback")])
def test_fresh_simulations_that_contradict_the_emulator_end_its_use_if_they_can(toy, budget, code):
    stage = toy.stage(
        lambda p, seed: {"y": p["a"]},
        {"a": UNIT},
        {"y": (0.5, 0.02)},
        check_simulator=lambda p, seed: {"y": p["a"] + 0.1},
    )
    result = toy.fit(stage, budget=budget)
    (found,) = (each for each in result.diagnostics if each.code == code)
    assert "0.1 above its prediction" in found.message and result.simulations == budget
    assert result.method == ("emulator" if code == "emulator_doubt" else "weighted")
    assert not result.trustworthy


def test_a_simulator_too_rough_to_emulate_or_to_weigh_is_not_trustworthy(toy, exact_problems):
    problem = exact_problems["HARD"]["ripples in five parameters"]
    result = toy.fit(toy.stage(problem.simulator, problem.priors, problem.targets), budget=300)
    assert result.method == "emulator" and toy.found(result, "emulator_doubt")
    assert not result.trustworthy


def test_an_emulator_whose_error_outweighs_the_targets_asks_for_more_simulations(toy):
    def simulate(parameters, seed):
        return {"y": parameters["a"] + np.random.default_rng(seed).normal(0, 0.3)}

    stage = toy.stage(simulate, {"a": UNIT}, {"y": (0.5, 0.005)})
    result = toy.fit(stage, match="expected")
    (ended,) = (each for each in result.diagnostics if each.code == "budget_ended")
    assert "the emulator's error" in ended.message and not result.trustworthy


@pytest.mark.parametrize(("match", "sd"), [("run", 0.2), ("expected", 0.02)])
def test_fit_is_judged_on_what_the_target_observes(toy, match, sd):
    def simulate(parameters, seed):
        noise = np.random.default_rng(seed).normal(0, 0.2, 2)
        return {"y": parameters["a"] + noise[0], "z": 1 + noise[1]}

    targets = [Target("y", 0.5, 0.03), Target("z", 1.25, 0.01, held_out=True)]
    result = toy.fit(toy.stage(simulate, {"a": UNIT}, targets), budget=600, match=match)
    z = result.fit.iloc[1]
    assert z.lower < z.observed < z.upper  # Single runs reach it, whatever it observes.
    # The mean of 120 runs is known to 0.018.
    assert z.predicted_upper - z.predicted_lower == pytest.approx(2 * 1.96 * sd, rel=0.3)
    assert toy.found(result, "held_out_missed") == (["z"] if match == "expected" else [])
    assert result.trustworthy


def test_among_many_targets_a_few_may_lie_outside_their_intervals():
    errors = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    table = pd.DataFrame(
        {"observed": [*errors, 5], "predicted_lower": -1.96, "predicted_upper": 1.96}
    )
    found = outcomes(table)
    assert (found.count("near"), found.count("missed"), found[-1]) == (10, 1, "missed")


@pytest.mark.parametrize(("slope", "found"), [(0, []), (10, ["first", "later"])])
def test_a_later_stage_that_moves_earlier_targets_is_not_trusted(toy, slope, found):
    def simulate(p, seed):
        moved = slope * (p.get("b", 0.5) - 0.5)
        return {"first": 50 * p["a"] - moved, "later": 15 - moved, "second": p.get("b", 0.5)}

    earlier = [Target("first", 30, 0.5), Target("later", 15, 0.5, held_out=True)]
    one = toy.stage(simulate, {"a": UNIT}, earlier, "one")
    two = toy.stage(simulate, {"b": UNIT}, {"second": (0.9, 0.01)}, "two", watched=earlier)
    result = toy.fit(one, two, budget=800)
    assert toy.found(result, "moved_by_later_stage") == found
    assert result.trustworthy == (not found)


@pytest.mark.parametrize(("off", "found"), [(2.2, ["main"]), (1.0, [])])
def test_targets_that_are_all_somewhat_missed_fail_the_joint_check(toy, off, found):
    targets = {f"y{i}": (10 + off * (-1) ** i, 1) for i in range(30)}
    stage = toy.stage(
        lambda p, seed: dict.fromkeys(targets, p["a"]), {"a": {"uniform": [0, 20]}}, targets
    )
    result = toy.fit(stage, budget=250)
    assert toy.found(result, "poor_joint_fit") == found and result.trustworthy == (not found)


@pytest.mark.parametrize(("share", "found"), [(1, ["a"]), (0, [])])
def test_a_stage_says_what_its_targets_would_tell_of_an_earlier_parameter(toy, share, found):
    def simulate(p, seed):
        b = p.get("b", 0)
        return {"first": p["a"], "sum": share * p["a"] + b, "gap": share * p["a"] - b}

    wide = {"normal": [0, 3]}
    one = toy.stage(simulate, {"a": wide}, {"first": (0, 1)}, "one")
    two = toy.stage(
        simulate, {"b": wide}, {"sum": (1.2 * share, 0.3), "gap": (1.2 * share, 0.3)}, "two"
    )
    result = toy.fit(one, two, budget=300)
    assert toy.found(result, "cut_feedback") == found
    if found:  # The joint posterior of a is 1.14 +- 0.21, and the cut one 0 +- 0.95.
        (said,) = (each.message for each in result.diagnostics if each.code == "cut_feedback")
        moved, width = map(float, re.search(r"about ([\d.]+) sd.* about (\d+)%", said).groups())
        assert moved == pytest.approx(1.2, abs=0.2) and width == pytest.approx(22, abs=4)


def test_no_draw_lies_where_the_simulator_always_fails(toy):
    def simulate(p, seed):
        assert p["a"] + p["b"] <= 1
        return dict(p)

    priors = {name: {"uniform": [0, 0.8]} for name in "ab"}
    stage = toy.stage(simulate, priors, {"a": (0.55, 0.05), "b": (0.43, 0.05)})
    result = toy.fit(stage, budget=500)
    assert (result.posterior.a + result.posterior.b).max() <= 1
    assert toy.moments(result, "a") == pytest.approx((0.528, 0.042), abs=0.008)
