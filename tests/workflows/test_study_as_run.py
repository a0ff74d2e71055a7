"""The study that keeps its own rules beside it, and the `CustomSti` that they are written with."""

import numpy as np
import pytest

import cascadefit
from cascadefit.extend import DIAGNOSED, HIV, ON_PREP
from cascadefit.model import ModelConfig, Simulation

NAME = "atlanta-2017-as-run"
SMALL = {"population.size": 3000, "time.years": 4}
OWN = """
from cascadefit.extend import CustomSti

class Plain(CustomSti):
    pass

class Stray(CustomSti):
    def infects(self, sources, exposed, at_rectum):
        return -1 - exposed, at_rectum
"""


def run_with(kind):
    raw = cascadefit.load_study("atlanta-2017", set=SMALL).model.raw
    raw = raw | {"ct": raw["ct"] | {"kind": kind}}
    sim = Simulation(ModelConfig.from_mapping(raw, code={"own.py": OWN}), 1)
    sim.run_to(100)
    return sim


def test_a_custom_sti_with_no_rule_is_the_bundled_one():
    plain, bundled = run_with("own.py:Plain"), run_with("sti")
    assert plain.processes["ct"].tally.sum() > 100
    assert (plain.world.status == bundled.world.status).all()
    with pytest.raises(cascadefit.InputError, match="ct: infects must return men's slots"):
        run_with("own.py:Stray")


def test_the_slips_follow_their_description_case_by_case():
    model = cascadefit.load_study(NAME, set=SMALL | {"ng.initial_prevalence": 0.5}).model
    sim = Simulation(model, 1)
    ng, random = sim.processes["ng"], np.random.default_rng(1)
    sources, exposed = random.permutation(3000)[:600].reshape(2, -1)
    at_rectum = random.random(300) < 0.5
    urethral, rectal = ng.is_infected(np.arange(3000), False), ng.is_infected(np.arange(3000), True)
    expected = []
    for source, other, is_rectal in zip(sources, exposed, at_rectum, strict=True):
        first = max(
            other, source, key=lambda m: (sim.world.status[m] & HIV, -sim.world.men["born_at"][m])
        )
        if first == source:
            expected.append((other if is_rectal or urethral[source] else source, is_rectal))
        elif not (urethral if is_rectal else rectal)[first]:
            expected.append((first, is_rectal))
    assert 150 < len(expected) < 290
    assert list(zip(*ng.infects(sources, exposed, at_rectum), strict=True)) == expected


def test_diagnosed_men_stay_in_the_denominator_of_coverage():
    sim = Simulation(cascadefit.load_study(NAME, set=SMALL).model, 1)
    sim.run_to(208)
    sim.change(sim.config.with_values({"prep_quota.coverage": 0.4}))
    sim.run_to(500)
    quota = sim.processes["prep_quota"]
    listed = quota.men()[quota.columns["is_listed"][quota.men()]]
    assert quota.has(listed, ON_PREP).mean() == pytest.approx(0.4, abs=0.01)
    assert quota.has(listed, DIAGNOSED).sum() > 20


def test_a_copy_brings_its_code_and_has_the_same_scenarios(tmp_path):
    copy = cascadefit.load_study(cascadefit.init_study(tmp_path / "mine", NAME))
    assert (tmp_path / "mine" / "as_run.py").is_file()
    assert copy.model.classes["ng"].__name__ == "StiAsRun" and len(copy.priors) == 12
    assert copy.scenarios == cascadefit.load_study("atlanta-2017").scenarios
