"""A user's `enter` is called for each man once, in the step in which he enters."""

import numpy as np
import pytest

from cascadefit.extend import HIV
from cascadefit.model import ModelConfig, Simulation

CODE = """
from cascadefit.extend import Probability, Process, Section

class Greeting(Process):
    class Parameters(Section):
        chance: Probability

    state = {"times": int, "step": int, "age": float, "chosen": bool}

    def enter(self, men):
        self.columns["times"][men] += 1
        self.columns["step"][men] = self.sim.now
        self.columns["age"][men] = self.age(men)
        chosen = self.lifetime_draw(men) < self.parameters.chance
        self.columns["chosen"][men] = chosen
        self.infect(men[chosen])

    def step(self):
        pass
"""


@pytest.mark.parametrize(
    "arrivals",
    [
        {"arrivals": {"rate": "0.4 / year"}},  # The store has to grow.
        {"replenishment": {}},
        {"replenishment": {}, "migration": {"rate": "0.1 / year", "oldest_age": 18}},
    ],
)
def test_entrants_are_met_as_they_come_under_the_values_of_that_step(arrivals):
    raw = {
        "processes": ["ageing", *arrivals, "own.py:Greeting"],
        "time": {"years": 4},
        "population": {"size": 500, "entry_age": 18, "exit_age": 28},
        "greeting": {"chance": 0},
        **arrivals,
    }
    config = ModelConfig.from_mapping(raw, code={"own.py": CODE})
    sim = Simulation(config, 1)
    sim.run_to(52)
    sim = sim.branch(config.with_values({"greeting.chance": 1}))
    sim.run_to(104)
    sim.change(config)
    sim.run_to(208)

    process = sim.processes["greeting"]
    men = process.men()
    times, step, age, chosen = (column[men] for column in process.columns.values())
    assert (times == 1).all()
    assert process.age(men) == pytest.approx(age + (208 - step) / 52)
    assert np.unique(age[step > 0]) == [18] and len(np.unique(step)) > 80
    assert (chosen == ((step > 52) & (step <= 104))).all() and chosen.sum() > 20
    assert process.has(men[chosen], HIV).all() and not process.has(men[step <= 52], HIV).any()
