"""Seeds, budgets, time limits and pyABC's History."""

import numpy as np
import pandas as pd
import pytest

from cascadefit.calibration.execution import InlineExecutor, OutOfTime


class Recorder:
    def __init__(self):
        self.calls = []

    def __call__(self, parameters, seed):
        self.calls.append((*parameters.values(), seed))
        noise = np.random.default_rng(seed).normal(0, 0.05, 2)
        return {"y": parameters["a"] + noise[0], "z": np.log(parameters["b"]) + noise[1]}


class Hurried(InlineExecutor):
    """Runs out of time after a set number of simulations."""

    def __init__(self, allowed):
        super().__init__(1)
        self.allowed = allowed

    def collect(self, *args, **kwargs):
        for outcome in super().collect(*args, **kwargs):
            if self.consumed > self.allowed:
                raise OutOfTime("The time limit has passed.")
            yield outcome


def stage_of(toy, simulator):
    priors = {"a": {"normal": [0, 1]}, "b": {"log_uniform": [0.1, 10]}}
    return toy.stage(simulator, priors, {"y": (0.5, 0.1), "z": (1, 0.1)})


def test_the_seed_alone_decides_and_a_larger_budget_repeats_the_simulations(toy):
    short, again, other, longer = Recorder(), Recorder(), Recorder(), Recorder()
    np.random.seed(0)
    first = toy.fit(stage_of(toy, short), budget=200)
    assert np.random.random() == np.random.RandomState(0).random()
    pd.testing.assert_frame_equal(
        first.posterior, toy.fit(stage_of(toy, again), budget=200).posterior, check_exact=True
    )
    toy.fit(stage_of(toy, other), budget=50, seed=2)
    assert not set(other.calls) & set(short.calls)
    toy.fit(stage_of(toy, longer), budget=330)
    assert (len(short.calls), len(longer.calls)) == (200, 330)
    assert longer.calls[:160] == short.calls[:160]  # The last fifth was the check.


@pytest.mark.parametrize("method", ["emulator", "adjusted", "abc"])
def test_the_least_budget_gives_a_posterior_that_is_labelled(toy, method):
    simulator = Recorder()
    result = toy.fit(stage_of(toy, simulator), budget=25, method=method)
    assert len(simulator.calls) == result.simulations == 25
    assert result.complete and not (result.converged or result.trustworthy)
    assert toy.found(result, "budget_ended") == ["main"]
    assert np.isfinite(result.posterior.to_numpy()).all()


def test_time_ends_with_the_best_so_far_or_says_that_there_is_none(toy):
    with pytest.raises(OutOfTime):
        toy.fit(stage_of(toy, Recorder()), executor=Hurried(3))
    early = toy.fit(stage_of(toy, Recorder()), method="adjusted", executor=Hurried(50))
    assert set(early.fit.basis) == {"none"} and early.fit.predicted_lower.isna().all()
    later = toy.stage(
        lambda p, seed: {"w": p["c"]}, {"c": {"uniform": [2, 3]}}, {"w": (2, 1)}, "next"
    )
    result = toy.fit(stage_of(toy, Recorder()), later, budget=2000, executor=Hurried(150))
    assert (result.simulations, result.complete, result.converged) == (150, False, False)
    assert toy.moments(result, "a")[0] == pytest.approx(0.5, abs=0.1)
    assert result.posterior.c.between(2, 3).all()
    assert toy.found(result, "time_ended") and toy.found(result, "stage_not_fitted") == ["next"]
    assert list(result.fit.basis) == ["emulator", "emulator", "none"]
    assert result.fit.lower[0] > 0.2 and result.fit.upper[0] < 0.8  # Not the range of the search.
    assert not result.trustworthy


def test_pyabc_opens_the_history_and_finds_our_population(toy, tmp_path):
    import pyabc

    steps, checkpoints = [], []
    calls = {"history_dir": tmp_path, "progress": steps.append, "checkpoint": checkpoints.append}
    result = toy.fit(stage_of(toy, Recorder()), budget=400, method="abc", calls=calls)
    history = pyabc.History(f"sqlite:///{tmp_path / 'main.db'}", create=False)
    values, weights = history.get_distribution()
    assert values[["a", "b"]].to_numpy() == pytest.approx(result.posterior[["a", "b"]].to_numpy())
    assert weights == pytest.approx(result.posterior.weight)
    epsilons = history.get_all_populations().epsilon.to_numpy()[2:]
    assert epsilons == pytest.approx(result.generations.epsilon.dropna())
    assert [step.simulations for step in steps] == list(range(1, 401))
    assert len(checkpoints) >= history.n_populations and not any(c.complete for c in checkpoints)


def test_the_transition_draws_from_the_density_that_it_reports(toy):
    from cascadefit.calibration.methods.abc_smc import GlobalTransition, JointPrior
    from cascadefit.calibration.priors.space import Space
    from cascadefit.calibration.problem import Problem

    stage = toy.stage(None, {"x": {"gamma": [3, 1]}}, {"y": (0, 1)})
    problem, rng = Problem(Space(stage.priors), stage.targets), np.random.default_rng(1)
    transition = GlobalTransition(problem, rng)
    transition.fit(pd.DataFrame({"x": rng.normal(5, 0.5, 100)}), np.full(100, 0.01))
    grid = np.arange(0.005, 30, 0.01)
    density = transition.pdf(pd.DataFrame({"x": grid})) * 0.01
    assert density.sum() == pytest.approx(1, abs=1e-3)
    assert transition.rvs(400).x.mean() == pytest.approx(density @ grid, abs=0.15)
    prior = JointPrior(problem, rng)
    x = prior.rvs()["x"]
    assert prior.pdf({"x": x}) == pytest.approx(x**2 * np.exp(-x) / 2)


def test_workers_have_a_round_before_the_driver_writes_the_checkpoint_of_its_fit(toy):
    events = []

    class Watched(InlineExecutor):
        def submit(self, label, *args):
            events.append(label.rpartition("/")[2])
            return super().submit(label, *args)

    calls = {"checkpoint": lambda result: events.append(result.generations.phase.iloc[-1])}
    toy.fit(stage_of(toy, Recorder()), budget=1000, executor=Watched(1), calls=calls)
    assert events.index("abc") < events.index("round-1.1") < events.index("emulator")
    assert [each.partition("-")[0] for each in events[-3:]] == ["emulator", "check", "check"]
