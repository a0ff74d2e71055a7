"""Values that follow calendar time, against the formulas that the manual gives for them."""

import io
import math

import numpy as np
import pytest

from cascadefit import InputError, load_study
from cascadefit.model import ModelConfig, Simulation, Simulator
from cascadefit.model.simulation import rehearse_trends
from cascadefit.model.timeline import trend_timeline
from cascadefit.workflows.scenario.changes import timeline
from cascadefit.workflows.scenario.plan import read_plan

CARE = ("initial_hiv", "ageing", "mortality", "arrivals", "hiv_testing", "art", "viral_load")
TESTING = "hiv_testing.rate"  # 0.05 a week


@pytest.fixture
def trended(small_config):
    def build(*processes, data_until=2009, size=500, **trends):
        calendar = {"time.years": 10, "time.final_year": 2009, "time.data_until": data_until}
        config = small_config(*(processes or CARE), size=size)
        return config.with_values(calendar | {"trends": trends})

    return build


def by_year(config, path, years=14, events=None):
    """Return the value in the middle of each year from 2000."""
    events = events or trend_timeline(config, config.parameters(), 52 * years)
    held = [[{}, *(values for at, values in events if at <= 52 * n + 26)][-1] for n in range(years)]
    return [values.get(path, config.parameter(path).value) for values in held]


def test_a_factor_grows_steadily_between_knots_and_ever_less_after(trended):
    config = trended(up={"multiply": TESTING, "knots": {"2002": 1, "2006": 2}, "damping": 0.5})
    years_of_growth = [0, 0, 0, 1, 2, 3, 4, 4.5, 4.75, 4.875]
    assert by_year(config, TESTING, 10) == pytest.approx(
        0.05 * 2 ** (np.array(years_of_growth) / 4)
    )


def test_a_trend_on_a_table_leaves_its_dates_alone():
    model, span = load_study("georgia").model, {"from": 2020, "amount": 2}
    for pattern, moved in (("prep_uptake", False), ("prep_*", False), ("*.begins", True)):
        trends = {"x": span | {"multiply": pattern}}
        config = model.without_trends.with_values({"trends": trends})
        values = trend_timeline(config, config.parameters(), 34 * 26)[-1][1]
        assert ("prep_uptake.begins" in values) == moved
        assert values.get("prep_uptake.unlinked.black") == (None if moved else 0.12)


def test_a_value_that_is_set_runs_straight_and_stops_at_the_end_of_its_range(trended):
    config = trended(down={"set": TESTING, "knots": {"2000": 0.3, "2002": 0.1}, "damping": 0.8})
    assert by_year(config, TESTING, 6) == pytest.approx([0.3, 0.2, 0.1, 0.02, 0, 0])
    assert "stops at the end of its range" in rehearse_trends(config)[0]


def test_doubt_grows_with_the_root_of_the_years_past_the_last_knot(trended):
    trend = {"multiply": TESTING, "knots": {"2000": 1, "latest": 1}, "drift": 0.1, "surprise": -2}
    found = np.log(by_year(trended(data_until=2004, flat=trend), TESTING)) - math.log(0.05)
    assert found == pytest.approx([0] * 4 + [-0.2 * math.sqrt(n) for n in range(10)])


def test_the_latest_knot_replaces_those_that_the_data_do_not_reach(trended):
    trend = {"multiply": TESTING, "knots": {"2000": 1, "2005": 9, "latest": 4}, "damping": 0}
    assert by_year(trended(data_until=2002, up=trend), TESTING, 7) == pytest.approx(
        [0.05, 0.1, 0.2, 0.2, 0.2, 0.2, 0.2]
    )


def test_a_span_multiplies_a_line_and_a_scenario_acts_on_top_of_both(trended):
    config = trended(
        up={"multiply": TESTING, "knots": {"2000": 1, "2009": 2**0.9}, "damping": 1},
        dip={"multiply": TESTING, "from": 2003.25, "for": "6 months", "amount": 0.5},
    )
    line = 0.05 * 2 ** (np.arange(14) / 10) * np.where(np.arange(14) == 3, 0.5, 1)
    assert by_year(config, TESTING) == pytest.approx(line)

    changes = {
        "more": {"multiply": {TESTING: 3}},
        "fixed": {"set": {TESTING: 0.4}, "for": "2 years"},
    }
    plan = read_plan({"horizon": "4 years", "scenarios": changes}, config, None, "scenarios")
    more, fixed = (timeline(plan.changes(name), config, plan.window) for name in changes)
    assert by_year(config, TESTING, events=more) == pytest.approx([*line[:10], *3 * line[10:]])
    assert by_year(config, TESTING, events=fixed)[9:] == pytest.approx(
        [line[9], 0.4, 0.4, *line[12:]]
    )


def test_deaths_follow_their_trend(trended):
    trend = {"set": "mortality.rate", "knots": {"2002": 0, "2006": 0.2}, "damping": 0}
    config = trended("ageing", "mortality", "arrivals", size=20_000, worse=trend)
    years = range(2000, 2010)
    names = [f"{measure}@{year}" for measure in ("deaths", "population") for year in years]
    found = Simulator(config, names)({}, 1)
    rates = [found[f"deaths@{year}"] / found[f"population@{year}"] for year in years]
    assert rates == pytest.approx([0, 0, 0, 0.05, 0.1, 0.15, 0.2, 0.2, 0.2, 0.2], rel=0.1)


def test_a_trend_in_a_share_is_a_weight_on_entrants_and_needs_no_new_networks(trended):
    trend = {"multiply": "attributes.race.black", "knots": {"2000": 1, "2001": 6}, "damping": 0}
    sim = Simulation(
        trended("ageing", "mortality", "arrivals", "networks", size=4000, more=trend), 1
    )
    sim.run_to(52 * 11)
    assert len(sim.config.fits) == 1
    is_black = sim.world.men["level"][sim.processes["ageing"].men(), 1] == 0
    assert is_black.mean() == pytest.approx(6 * 0.4 / (6 * 0.4 + 0.6), abs=0.025)


def test_following_trends_is_the_same_as_changing_the_whole_model_each_year(bundled):
    config = bundled("georgia").with_values({"population.size": 600, "trends.covid.amount": 0.5})
    end = config.burn_in_steps + 60
    followed = Simulation(config, 3)
    followed.run_to(26 * 25)  # A step at which the trends change.
    saved = io.BytesIO()
    followed.save(saved)
    saved.seek(0)
    others = [followed.copy(), Simulation.load(saved)]

    (_, first), *events = trend_timeline(config, config.parameters(), end + 1)
    changed = Simulation(config.without_trends.with_values(first), 3)
    for step, values in events:
        changed.run_to(step)
        changed.change(config.without_trends.with_values(values))
    followed.run_to(end)
    assert followed.world.tally.sum(axis=1).all()
    for sim in (*others, changed):
        sim.run_to(end)
        assert (sim.world.tally == followed.world.tally).all()
        assert (sim.world.status == followed.world.status).all()


@pytest.mark.parametrize(
    ("trend", "message"),
    [
        ({"multiply": TESTING, "knots": {"1999": 1}}, "knots.1999: 1999 is outside.*2000 to 2009"),
        ({"multiply": TESTING, "knots": {"2010": 1}}, "time.final_year"),
        ({"multiply": TESTING, "from": 2020, "amount": 1}, "from: 2020 is outside"),
        ({"multiply": TESTING, "knots": {"soon": 1}}, "'soon' is not a year"),
        ({"multiply": TESTING, "knots": {"2001": -1}}, "cannot be negative"),
        ({"multiply": TESTING, "knots": {"2001": 1}, "amount": 2}, "either knots"),
        ({"multiply": TESTING, "from": 2001}, "from, for and amount"),
        ({"knots": {"2001": 1}}, "either multiply or set"),
        ({"multiply": "hiv_testing.rat", "knots": {"2001": 1}}, "'hiv_testing.rate'"),
        ({"multiply": "population.size", "knots": {"2001": 1}}, "fixed when a run starts"),
        ({"set": "hiv_testing", "knots": {"2001": 1}}, "different units"),
        ({"multiply": TESTING, "knot": {"2001": 1}}, "unknown key.*knots"),
        ({"set": "attributes.race.black", "from": 2004, "amount": 0.9}, "in 2004.*sum to 1.5"),
    ],
)
def test_an_unsound_trend_is_refused_with_its_place(trended, trend, message):
    with pytest.raises(InputError, match=f"trends.*{message}"):
        rehearse_trends(trended(bad=trend))


OWN = """
from cascadefit.extend import Probability, Process, Section, men_with, share

class Trends(Process):
    class Parameters(Section):
        pace: Probability

    @classmethod
    def measures(cls, name, config):
        yield share("hiv_diagnoses", "Mine", men_with(), men_with())
"""


def test_a_users_process_and_measure_keep_names_that_the_model_also_has(small_config):
    raw = small_config(*CARE).raw
    raw = raw | {"processes": ["own.py:Trends", *CARE], "trends": {"pace": 0.5}}
    config = ModelConfig.from_mapping(raw, code={"own.py": OWN}).with_values({"trends.pace": 0.2})
    assert config.sections["trends"].pace == 0.2 and not config.trends
    assert config.statistic("hiv_diagnoses").label == "Mine"
