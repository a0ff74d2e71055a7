"""The frontier, net benefit and QALYs, against arithmetic."""

import numpy as np
import pytest
from scipy import stats

from cascadefit.errors import InputError
from cascadefit.workflows.scenario.comparisons import COST_PER_INFECTION
from cascadefit.workflows.scenario.expected import SAMPLES, Averager, Inputs
from cascadefit.workflows.scenario.frontier import frontier_table, net_benefit_table


def frontier_of(**options):
    effects, costs = np.array([(0, 0), *options.values()], float).T[:, :, None]
    return frontier_table(["base", *options], effects, costs).set_index("scenario")


def test_a_worked_frontier_with_both_kinds_of_dominance():
    table = frontier_of(
        dear=(9, 2600), small=(2, 100), between=(4, 700), large=(10, 1700), twin=(2, 100)
    )
    # `between` pays 600 / 2 = 300 for each unit beyond `small`, and `large` only 1600 / 8 = 200.
    assert list(table.index) == ["base", "small", "twin", "between", "large", "dear"]
    assert table["icer"].dropna().to_dict() == {"small": 50, "large": 200}
    assert table.loc["large", ["incremental_cost", "incremental_effect"]].tolist() == [1600, 8]
    assert table["ratio_to_base"]["large"] == 170
    assert table[["status", "compared_with"]].to_numpy().tolist() == [
        ["frontier", ""],
        ["frontier", "base"],
        ["tied", "small"],
        ["extendedly dominated", "small and large"],
        ["frontier", "small"],
        ["dominated", "large"],
    ]


def test_a_cut_has_a_positive_ratio_and_a_negative_ratio_is_not_given():
    table = frontier_of(cut=(-4, -2000), waste=(-1, 50), more=(1, 800))
    assert table["ratio_to_base"].dropna().to_dict() == {"cut": 500, "more": 800}
    assert table["icer"].dropna().to_dict() == {"base": 500, "more": 800}
    assert frontier_of(saving=(3, -60))["status"].to_dict() == {
        "saving": "frontier",
        "base": "dominated",
    }
    own, base = np.array([[14, 14, 7, 7], [3000, 6000, 4400, 5600]]), np.array([[10], [5000]])
    assert COST_PER_INFECTION.by_run(own, base).tolist() == [500, np.inf, -200, 200]


def test_the_frontier_is_the_scenarios_that_are_best_at_some_willingness_to_pay():
    rng = np.random.default_rng(1)
    for _ in range(30):
        points = rng.normal(size=(7, 2))
        table = frontier_of(**{f"s{i}": point for i, point in enumerate(points)})
        slopes = np.tan(np.linspace(0, np.pi / 2, 20_000, endpoint=False))
        benefits = np.outer(slopes, table["effect_mean"]) - table["cost_mean"].to_numpy()
        best = table.index[np.unique(benefits.argmax(axis=1))]
        assert list(best) == list(table.index[table["status"] == "frontier"])


def test_a_worked_net_benefit_and_acceptability():
    effects = np.array([[0, 0, 0, 0], [1, 2, 2, 3], [2, 2, 2, 14.0]])
    costs = np.array([[0, 0, 0, 0], [150] * 4, [400.0] * 4])
    table = net_benefit_table(["base", "a", "b"], effects, costs, [0, 100])
    free, paid = (table[table["willingness_to_pay"] == each] for each in (0, 100))
    assert free["probability_best"].tolist() == [1, 0, 0]
    # At 100, a gains -50, 50, 50 and 150, and b gains -200, -200, -200 and 1,000.
    assert paid["net_benefit_mean"].tolist() == [0, 50, 100]
    assert paid["probability_positive"].tolist() == [0, 0.75, 0.25]
    assert paid["probability_best"].tolist() == [0.25, 0.5, 0.25]
    assert paid["is_optimal"].tolist() == [False, False, True]


def test_two_scenarios_that_differ_by_chance_alone_are_not_told_apart():
    rng, draws = np.random.default_rng(1), np.r_[np.arange(40), np.arange(0, 40, 2)]
    chances = []
    for _ in range(12):
        x = rng.normal(size=40)
        averager = Averager([Inputs(x, rng.normal(size=SAMPLES), True)], draws)
        first, second = 5 + x[draws] + rng.normal(size=(2, 60))
        a, b, more, none = averager.means(np.array([first, second, first + 0.01, 0 * first]))
        assert (more > a).all() and not none.any() and np.corrcoef(a, b)[0, 1] > 0.5
        chances.append((a > b).mean())
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert 0.02 < min(chances) < max(chances) < 0.98


VALUED = """
horizon = "2 years"
[costs]
discount_rate = 0.21
art_year = 10
prices = { ng_infections = 2, undiagnosed = 1 }
after_horizon = { with_hiv = 100 }
willingness_to_pay = 50
[qalys]
discount_rate = 0
utilities = { without_hiv = 1, with_hiv = 0.5, on_art = 0.9 }
lost = { with_aids = 0.25 }
after_horizon = { without_hiv = 20, with_hiv = 10 }
[scenarios.first]
from = "1 year"
cost = 121
yearly_cost = 1331
[scenarios.second]
include = ["first"]
yearly_cost = 11
for = "1 year"
"""


def test_costs_and_qalys_are_the_discounted_sums_over_health_states(plan_for):
    plan = plan_for(VALUED)
    levels = {"population": 1000, "hiv_prevalence": 0.2, "living_diagnosed": 150, "art_users": 100}
    levels |= {"aids_fraction": 0.1, "ng_infections": 30}
    read = {key: np.array([levels.get(key[0], np.nan)]) for key in plan.outcomes.readings}
    base, first, second = (read | plan.economics.given(x, 1, [0]) for x in plan.scenarios)

    def value(name, readings=base):
        return plan.outcomes[name].of(readings, base)[0]

    # The middles of the two years are discounted by 1.1 and 1.331, and the horizon by 1.4641.
    yearly = 100 * 10 + 30 * 2 + 50 * 1
    assert value("place_cost") == pytest.approx(yearly / 1.1 + yearly / 1.331 + 200 * 100 / 1.4641)
    lived = 800 + 100 * 0.5 + 100 * 0.9 - 20 * 0.25
    assert value("place_qalys") == pytest.approx(2 * lived + 800 * 20 + 200 * 10)
    assert value("place_cost_difference", first) == pytest.approx(100 + 1000)
    assert value("net_benefit_50", second) == pytest.approx(-1110)
    assert "with HIV, 100" in plan.economics.beyond_horizon()
    assert "simulated men alone" in " ".join(plan.notes(plan.scenarios))


def test_valuing_health_states_needs_no_further_simulation(plan_for):
    plain = plan_for('horizon = "2 years"').outcomes.readings
    valued = plan_for(VALUED.replace("ng_infections = 2, ", "")).outcomes.readings
    assert valued.keys() == plain.keys()


def test_what_is_left_out_or_counted_twice_is_said(plan_for):
    plan = plan_for("costs = { discount_rate = 0, art_year = 1, prices.hiv_infections = 9 }")
    assert "follow the horizon of 10 years are left out" in plan.economics.beyond_horizon()
    assert "counted twice" in " ".join(plan.notes([]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("qalys.utilities = { on_art = 0.9 }", "give without_hiv and undiagnosed and not_on_art"),
        ("qalys.utilities = { without_hiv = 100, with_hiv = 0.8 }", "from 0 to 1"),
        ("qalys.utilities = { without_hiv = 1, with_aids = 0.5 }", "under `lost`"),
        ("qalys = { lost.on_art = 1, after_horizon.with_hiv = 9 }", "give without_hiv too"),
        ("qalys = {}", "give `utilities`"),
        ("costs.prices.suppressed = 1", "suppressed is a share or a rate"),
        ("costs.prices.art_users = 1", "two prices"),
        ("costs.prices.ng_infections = { normal = [5, 1] }", "add bounds"),
        ('costs.willingness_to_pay = "50,000"', "costs.willingness_to_pay: give a number"),
        ("costs.after_horizon.hiv_tests = 1", "no health state"),
        ('scenarios.a.yearly_cost = "1,000"', "scenarios.a: yearly_cost: give a number"),
    ],
)
def test_a_valuation_that_would_mislead_is_refused(plan_for, text, message):
    with pytest.raises(InputError, match=message):
        plan_for(f"costs.discount_rate = 0\ncosts.art_year = 1\n{text}")


def test_a_programmes_cost_is_not_ignored_for_want_of_a_costs_table(plan_for):
    with pytest.raises(InputError, match="needs this table"):
        plan_for("scenarios.a.cost = 5")
