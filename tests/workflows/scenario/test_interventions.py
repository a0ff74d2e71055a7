"""Subgroups, actions and added processes, each against arithmetic on the men's own records."""

import json
import math
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from cascadefit import InputError, load_study, scenarios
from cascadefit.model import Simulation
from cascadefit.model.measures.recorder import Recorder
from cascadefit.model.measures.selection import parse_selection
from cascadefit.model.state import flags as f
from cascadefit.model.state.world import HIV_TESTS, RACE
from cascadefit.workflows.reporting.averted import averted_table
from cascadefit.workflows.reporting.projections import Projections
from cascadefit.workflows.scenario.branching import BranchingSimulator
from cascadefit.workflows.scenario.changes import timeline
from cascadefit.workflows.scenario.drawn import AMOUNT, settled
from cascadefit.workflows.scenario.extending import ADDABLE
from cascadefit.workflows.scenario.plan import read_plan
from cascadefit.workflows.study import init_study

START, YEAR = 3 * 52, 52
INJECTIONS = 'kind = "prep_product"\nstop_rate = "0 / year"\n'
NO_RETURN = {"art.restart_rate": 0, "art.start_rate": 0, "art.stop_rate": 0}


@pytest.fixture(scope="module")
def city(town_model):
    return town_model.with_values({"population.size": 6000, "time.years": 3})


@pytest.fixture(scope="module")
def plan(city):
    def read(text, model=city, head=""):
        written = tomllib.loads(f'horizon = "3 years"\n{head}\n[scenarios.x]\n{text}')
        return read_plan(written, model, model.years, "s.toml")

    return read


def steps(plan, name="x", until=None, amounts=None):
    """Yield one simulation of a scenario at the start, and after each later step."""
    changes = settled(plan.changes(name), amounts or {})
    events, model = dict(timeline(changes, plan.model, plan.window)), plan.model.without_trends
    sim = Simulation(model, 1)
    for step in range(plan.window.start, plan.window.start + (until or YEAR) + 1):
        sim.run_to(step)
        yield sim
        if step in events:
            sim.change(model.with_values(events[step]))


def end(*arguments, **keywords):
    return list(steps(*arguments, **keywords))[-1]


def has(sim, flags, without=0):
    return sim.world.status & (f.ALIVE | flags | without) == f.ALIVE | flags


def age(sim):
    return (sim.now - sim.world.men["born_at"]) / YEAR


def is_black(sim):
    return sim.world.men["level"][:, RACE] == 0


def history(sim):
    """Return all that has happened to the men, by race and age."""
    world, plain = sim.world, len(sim.config.races) * len(sim.config.attributes["age"].levels)
    tally = world.tally.reshape(len(world.tally), -1, plain).sum(axis=1)
    return [each.tolist() for each in (world.status, world.viral_load, world.chart, tally)]


def near(count, men, chance):
    assert men > 100
    assert count == pytest.approx(men * chance, abs=4 * math.sqrt(men * chance * (1 - chance)))


def idle(paths):
    return "[base]\nset = { " + ", ".join(f'"{k}" = {v}' for k, v in paths.items()) + " }"


def test_a_selection_picks_the_men_that_it_describes(plan):
    sim = end(
        plan('who = "partners_in_past_year > 3"\nmultiply = { "art.stop_rate" = 2 }'), until=1
    )
    treated = sim.now - sim.world.chart["sti_treated_at"]
    lasting = sim.processes["networks"].pairs_in(["main", "casual"]).degree
    expected = {
        "Black AND age < 35 and out_of_care": (
            is_black(sim) & (age(sim) < 35) & has(sim, f.DIAGNOSED, f.ON_ART)
        ),
        "25 <= age <= 34": (age(sim) >= 25) & (age(sim) < 35),
        "25-34": (age(sim) >= 25) & (age(sim) < 35),
        "not (race = black or on_prep)": ~is_black(sim) & has(sim, 0, f.ON_PREP),
        "race != black and undiagnosed_hiv": ~is_black(sim) & has(sim, f.HIV, f.DIAGNOSED),
        "hiv_negative and recent_sti": has(sim, 0, f.HIV) & (treated < 52),
        "months_since_sti<3": treated < 13,
        "partners >= 2": lasting >= 2,
    }
    for text, men in expected.items():
        found = parse_selection(text, sim.config).of(sim)
        assert found.any() and (found == men & has(sim, 0)).all(), text


def test_past_partners_are_those_of_every_step_of_the_year(plan):
    partners = {}
    for sim in steps(plan('who = "partners_in_past_year > 3"\naction = "stop_art"\nshare = 0')):
        pairs = sim.processes["networks"].pairs_in(["main", "casual", "onetime"])
        for tie in zip(pairs.first, pairs.second, pairs.began_at, strict=True):
            for man in tie[:2] if sim.now > START else ():
                partners.setdefault(man, set()).add(tie)
    men = np.flatnonzero(has(sim, 0) & (age(sim) > 17))
    counted = np.array([len(partners.get(man, ())) for man in men])
    for least in (1, 4, 10):
        found = parse_selection(f"partners_in_past_year >= {least}", sim.config).of(sim)
        assert (found[men] == (counted >= least)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('who = "blak"', "who: in \"blak\", 'blak' does not describe men.*Did you mean 'black'"),
        ('who = "black or white and age < 30"', "can be read in two ways"),
        ('who = "black age < 35"', "'and' or 'or' must come before 'age'"),
        ('who = "(black"', r"'\)' must come before the end"),
        ('who = "age < thirty"', "like age < 35"),
        ('who = "age = 18-29"', "write 18 <= age < 30"),
        ('who = "undiagnosed"', "Write undiagnosed_hiv"),
        ('who = "partners"', "partners is a number"),
        ("who = \"__import__('os').getcwd()\"", "'__import__' does not describe men"),
        ('who = ""', "give a selection"),
        ('who = "black"', "say what happens to these men"),
        ('action = "return"', "Choose from test_for_hiv"),
        ('action = "start_art"', "one of share, men_a_year and coverage"),
        ('action = "start_art"\nshare = 50', "share: give a fraction, like 0.5"),
        ('action = "start_art"\nshare = "50%"', "share: give a fraction, like 0.5"),
        ('action = "start_art"\nshare = 1\nwithin = 2', "within: 2 is not a duration"),
        ('action = "start_art"\nshare = 1\nwithin = "9 years"', "past the end"),
        ('action = "start_art"\ncoverage = 0.9\nwho = "out_of_care"', "never be reached"),
        ('action = "test_for_hiv"\ncoverage = 0.9', "it is of care, ART or PrEP"),
        ('action = "start_art"\nshare = 1\nlasting = true', "only a loss can be lasting"),
        ("men_a_year = 100", "it needs an `action`"),
        ('who = "black"\nmultiply = { "ng.duration" = 2 }', "ng.duration cannot differ.*ng.condom"),
        ('who = "black"\nset = { "prep_uptake.at_test" = 2 }', "must be from 0 to 1"),
        ("add.networks = {}", "the model has networks already"),
        ("add.cd4 = {}", "cannot begin in the middle of a run"),
        ("add.injections = {}", "'injections' is not a process.*prep_product"),
        ("add.doxy_pep = { uptake = 1, relative_risk = { ng = 1 } }", "give one for ct too"),
        ("add.doxy_pep = { uptak = 1 }", "add.doxy_pep.uptak: unknown key. Did you mean 'uptake'"),
        ('who = "black"\nadd.doxy_pep = { uptake = 1, relative_risk = {} }', "do not reach an"),
        ('[groups]\nrectal = "age < 30"', "groups.rectal: name it with a word that means nothing"),
        ('[groups]\nblack = "age < 30"', "groups.black: name it with a word that means nothing"),
    ],
)
def test_a_slip_is_refused_with_its_place_and_fix(plan, text, message):
    if text.startswith("who") and "\n" not in text and "say what" not in message:
        text += '\naction = "start_art"\nshare = 0.5'
    with pytest.raises(InputError, match=rf"(?m)^s\.toml: (scenarios\.x: .*)?{message}"):
        plan(text)


def test_half_of_young_black_men_out_of_care_return_within_two_years(plan):
    text = 'who = "black and age < 35 and out_of_care"\naction = "link_to_care"\nshare = 0.5\n'
    back = []
    for sim in steps(plan(text + 'within = "2 years"\n' + idle(NO_RETURN)), until=2 * YEAR + 4):
        if sim.now == START:
            out = has(sim, f.DIAGNOSED, f.ON_ART)
            group = out & is_black(sim) & (age(sim) < 35)
            others, dates = out & ~group, sim.world.chart["art_changed_at"].copy()
        back.append((group & (sim.world.chart["art_changed_at"] != dates)).sum())
        gone = (group & ~has(sim, 0)).sum()
        assert not (others & has(sim, f.ON_ART)).any()
    assert group.sum() > 60
    for years in (1, 2):
        assert -1 - gone <= back[years * YEAR] - group.sum() * years / 4 <= 1
    assert back[-1] == back[2 * YEAR]


@pytest.mark.parametrize("scale", ["real_size", "real_population", "ramp"])
def test_a_programme_tests_its_number_of_real_men(plan, city, scale):
    text = 'action = "test_for_hiv"\nwho = "black"\nmen_a_year = 5000\n'
    text += 'ramp = "1 year"\n' * (scale == "ramp") + idle({"hiv_testing.rate": 0})
    model, head = city.with_values({"population.real_size": 60_000}), ""
    if scale == "real_population":
        model, head = city, "real_population = 40000"
    for sim in steps(plan(text, model.with_values({"prep_uptake.begins": "9 years"}), head)):
        if sim.now == START:
            before, at_risk = sim.world.tally[HIV_TESTS].copy(), has(sim, 0, f.HIV).sum()
    tests = (sim.world.tally[HIV_TESTS] - before).reshape(3, -1).sum(axis=1)
    wanted = {"real_size": 500, "ramp": 250, "real_population": 5000 * at_risk / 40_000}[scale]
    assert tests.tolist() == [pytest.approx(wanted, abs=1), 0, 0]


def test_a_coverage_is_reached_in_a_straight_line_and_held(plan):
    text = 'action = "start_prep"\nwho = "black"\ncoverage = 0.6\nwithin = "26 weeks"'
    shares = [
        has(x, f.ON_PREP)[is_black(x) & has(x, 0, f.DIAGNOSED)].mean() for x in steps(plan(text))
    ]
    assert shares[0] < 0.3
    assert shares[13] == pytest.approx((shares[0] + 0.6) / 2, abs=0.01)
    assert shares[26:] == pytest.approx([0.6] * 27, abs=0.002)


def test_a_lasting_loss_takes_its_share_now_and_later_until_it_ends(plan):
    text = 'action = "stop_art"\nwho = "on_art"\nshare = [0.4, 0.5]\nof = "diagnosed"\n'
    text += 'ongoing = true\nlasting = true\nfor = "2 years"\n'
    busy = {"art.restart_rate": '"0.2 / week"', "hiv_testing.rate": '"0.2 / week"'}
    for sim in steps(plan(text + idle(busy)), until=3 * YEAR):
        barred = has(sim, f.ART_BARRED)
        assert not (barred & has(sim, f.ON_ART)).any()
        if sim.now == START + 1:
            assert barred.sum() == pytest.approx(0.2 * has(sim, f.DIAGNOSED).sum(), abs=2)
            early = barred | has(sim, f.ON_ART)
            chance = barred.sum() / early.sum()
        if sim.now == START + 2 * YEAR:
            later, lost = ~early & (barred | has(sim, f.ON_ART)), barred
            near((later & barred).sum(), later.sum(), chance)
    assert not barred.any()
    assert has(sim, f.ON_ART)[lost & has(sim, 0)].mean() > 0.9


def test_with_a_care_cascade_men_return_to_care_and_not_straight_to_art(plan):
    model = load_study("baltimore", set={"population.size": 1500, "time.years": 3}).model
    rates = ("linkage", "start", "lapse", "disengagement", "reengagement")
    still = idle({f"care_cascade.{each}_rate": 0 for each in rates})
    for action, flags in (("link_to_care", f.DIAGNOSED), ("leave_care", f.ALIVE << 31)):
        for sim in steps(plan(f'action = "{action}"\nshare = 1\n{still}', model), until=1):
            if sim.now == START:
                out, treated = has(sim, f.DIAGNOSED, f.ENGAGED), has(sim, f.ON_ART)
        assert out.any() and treated.any()
        assert (has(sim, f.ENGAGED) == has(sim, flags))[out | treated].all()
        assert not has(sim, f.ON_ART)[out if action == "link_to_care" else treated].any()


def test_a_changed_value_holds_for_a_share_of_a_subgroup_and_for_nobody_else(plan):
    text = 'who = "age < 35"\nshare = 0.3\nset = { "hiv_testing.rate" = "1 / week" }\n'
    text += idle({"hiv_testing.rate": 0})
    weeks = [
        (x.world.chart["tested_at"] == x.now, has(x, 0, f.DIAGNOSED | f.ON_PREP), age(x) < 35)
        for x in steps(
            plan(text, plan("").model.with_values({"prep_uptake.begins": "9 years"})), until=2
        )
    ]
    (tested, free, young), (again, still, _) = weeks[1:]
    near((tested & free & young).sum(), (free & young).sum(), 0.3)
    assert not (tested & ~young).any()
    assert (tested == again)[free & still & weeks[2][2]].all()


def test_subgroups_that_make_up_everyone_give_the_plain_change_exactly(plan, town_model):
    values = '"art.stop_rate" = 3, "hiv_transmission.scale" = 2'
    values += ', "prep.stop_rate" = 0.5, "ng.condom" = 2, "art.start_rate" = 0.5'
    parts = [f'{{ who = "{x}", multiply = {{ {values} }} }}' for x in ("age < 30", "age >= 30")]
    split = plan(f"changes = [{', '.join(parts)}]", town_model)
    assert history(end(split)) == history(end(plan(f"multiply = {{ {values} }}", town_model)))
    assert history(end(split)) != history(end(split, "base"))


@pytest.mark.parametrize("study", ["georgia", "baltimore", "houston", "chicago"])
def test_each_kind_of_model_takes_groups_actions_and_values_for_some(plan, study):
    model = load_study(study, set={"population.size": 400}).model
    text = 'who = "young"\naction = "test_for_hiv"\nmen_a_year = 50\n'
    text += 'multiply = { "hiv_testing.rate" = 2 }'
    found = plan(text, model, 'start = "0 years"\ngroups.young = "age < 25"')
    young, reached = readings(found, ["population.young", "men_reached.young"], until=1)
    assert reached / YEAR == pytest.approx(young, rel=0.1)


def test_overlapping_subgroups_multiply(plan):
    parts = (f'{{ who = "{x}", multiply = {{ "hiv_testing.rate" = {k} }} }}' for x, k in
             (("black", 2), ("age < 35", 3)))  # fmt: skip
    sim = end(plan(f"changes = [{', '.join(parts)}]"), until=1)
    testing, men = sim.processes["hiv_testing"], np.flatnonzero(has(sim, 0))
    rates = [
        testing.value(x.rate, men) for x in (testing.parameters, sim.config.sections["hiv_testing"])
    ]
    factors = np.where(is_black(sim), 2, 1) * np.where(age(sim) < 35, 3, 1)
    assert rates[0] / rates[1] == pytest.approx(factors[men])


@pytest.mark.parametrize(
    "text",
    [
        'who = "age > 99"\nset = { "art.restart_rate" = "1 / week" }',
        'who = "black"\nmultiply = { "art.restart_rate" = 1 }',
        'who = "black and white"\naction = "stop_art"\nshare = 1\nlasting = true\nongoing = true',
        'action = "start_prep"\nmen_a_year = 0',
        "add.doxy_pep = { uptake = 1, relative_risk = { ng = 1, ct = 1 } }",
        f"[scenarios.x.add.shots]\n{INJECTIONS}share = 0\nrelative_risk = 0",
        '[groups]\nmany = "partners_in_past_year > 4"\nsick = "diagnosed"',
    ],
)
def test_a_scenario_for_nobody_or_without_effect_is_the_base_exactly(plan, town_model, text):
    plain = Simulation(town_model, 1)
    plain.run_to(5 * YEAR)
    assert history(end(plan(text, town_model))) == history(plain)


def test_every_process_that_can_be_added_leaves_the_run_alone_until_it_starts(town_model):
    tables = {}
    for study in ("georgia", "baltimore", "atlanta"):
        tables |= load_study(study).model.raw
    tables["prep_product"] = tomllib.loads(INJECTIONS) | {"share": 0.5, "relative_risk": 0}
    tables["doxy_pep"] = {"uptake": 1, "relative_risk": {"ng": 0, "ct": 0}}
    tables["hiv_importation"] = {"rate": "0.1 / year"}
    tables["prep_quota"] = {"coverage": 0.5}
    tables["clinic_visits"] = {"rate": "1 / year", "on_art": tables["clinic_visits"]["on_art"]}
    added = {f"new_{kind}": tables[kind] | {"kind": kind} for kind in ADDABLE}
    written = {"horizon": "2 years", "scenarios": {"x": {"from": "1 year", "add": added}}}
    plan, plain = read_plan(written, town_model, 4, "s.toml"), Simulation(town_model, 1)
    plain.run_to(5 * YEAR)
    assert history(end(plan)) == history(plain)
    plain.run_to(5 * YEAR + 5)
    assert history(end(plan, until=YEAR + 5)) != history(plain)


def readings(plan, names, until=YEAR):
    statistics = [plan.model.statistic(name) for name in names]
    recorder = Recorder(statistics, YEAR)
    for sim in steps(plan, until=until):
        recorder.observe(sim)
    return recorder.values(statistics, list(recorder.censuses))


def test_a_group_has_the_statistics_of_its_men(plan, town_model):
    groups = '[groups]\nyoung = "25 <= age < 35"\nboth = "young and black"\nill = "hiv_positive"'
    found = plan('multiply = { "art.stop_rate" = 2 }\n' + groups, town_model)
    for measure in ("suppressed", "mean_degree.main", "ng_incidence", "sti_treated", "hiv_tests"):
        names = [f"{measure}.{each}" for each in ("both", "young.black", "black.25-34")]
        both, crossed, stratum = readings(found, names)
        # A man who has a birthday in the step of an event is the only difference.
        assert both == crossed == pytest.approx(stratum, rel=0.05) and both > 0
    assert readings(found, ["hiv_prevalence.ill", "hiv_infections.ill"]) == [1, 0]


def test_a_product_takes_its_share_of_starts_and_has_its_own_visits_and_persistence(plan):
    text = '[scenarios.x.add.shots]\nkind = "prep_product"\nshare = 0.3\nrelative_risk = 0\n'
    text += (
        'stop_rate = "0.02 / week"\ndose_interval = "26 weeks"\nhiv_test_interval = "10 weeks"\n'
    )
    text += '[base]\naction = "start_prep"\nshare = 1\nwho = "hiv_negative"\n'
    text += 'set = { "prep_uptake.at_test" = 0, "prep_uptake.unlinked" = 0 }\n'
    text = text.replace("share = 1", "coverage = 1\nfor = '1 week'")
    users, tests = [], []
    for sim in steps(plan(text), until=27):
        on_shots = has(sim, f.ON_PREP) & (sim.world.prophylaxis["product"] == 1)
        if sim.now == START + 1:
            cohort, starts = on_shots, sim.world.chart["prep_began_at"] == sim.now
            near(cohort.sum(), starts.sum(), 0.3)
        if sim.now > START:
            cohort &= has(sim, 0, f.HIV)
            users.append(on_shots[cohort].mean())
            tests.append((sim.world.chart["tested_at"][cohort] == sim.now).mean())
    assert users[:26] == [1] * 26
    near(users[26] * cohort.sum(), cohort.sum(), 0.98**26)
    assert tests[1:26] == [week % 10 == 0 for week in range(1, 26)]


@pytest.mark.parametrize(("against_pills", "expected"), [("false", 0.3), ("true", 0.3 * 0.5)])
def test_a_products_users_have_its_relative_risk(plan, city, against_pills, expected):
    """Every act's risk is then exactly that of pills with the same relative risk."""
    model = city.with_values({"hiv_transmission.on_prep": 0.5, "prep.review_interval": "99 years"})
    cover = '[base]\naction = "start_prep"\ncoverage = 1\n'
    pills = {key: model.raw["prep"][key] for key in model.raw["prep"]} | {"stop_rate": "0 / week"}
    shots = "".join(f'{key} = "{value}"\n' for key, value in pills.items())
    shots += f'kind = "prep_product"\nshare = 1\nswitching = 1\nagainst_pills = {against_pills}\n'
    cover += 'set = { "prep.stop_rate" = 0 }'
    own = end(plan(f"[scenarios.x.add.shots]\n{shots}relative_risk = 0.3\n{cover}", model))
    same = plan(f'set = {{ "hiv_transmission.on_prep" = {expected} }}\n{cover}', model)
    assert history(own) == history(end(same))
    assert history(own) != history(end(same, "base"))


def test_doxy_pep_reaches_its_share_of_the_eligible(plan):
    text = "add.doxy_pep = { uptake = 0.4, relative_risk = { ng = 0.8, ct = 0.2 } }\n"
    sim = end(plan(text + idle({"ng.importation": '"0.5 / year"'})))
    eligible = has(sim, 0) & (sim.now - sim.world.chart["sti_treated_at"] < YEAR)
    users = parse_selection("on_doxy_pep", sim.config).of(sim)
    assert not (users & ~eligible).any()
    near(users.sum(), eligible.sum(), 0.4)


def test_doxy_pep_prevents_its_share_of_each_infection_in_its_users_alone(plan):
    risks = "relative_risk = { ng = 0.8, ct = 0.2 }"
    text = f'add.doxy_pep = {{ eligible = "black", uptake = 1, {risks} }}\n'
    found = plan(text + idle({f"{sti}.importation": '"0.2 / week"' for sti in ("ng", "ct")}))
    sims = [end(found, name, until=2) for name in ("x", "base")]  # Users begin in the first step.
    for sti, risk in (("ng", 0.8), ("ct", 0.2)):
        dates = (each.processes[sti].columns["cases"]["infected_at"] for each in sims)
        own, base = ((each == START + 2).any(axis=1) for each in dates)
        users = is_black(sims[0])
        near((own & users).sum(), (base & users).sum(), risk)
        assert (own == base)[~users].all()


def test_the_bundled_scenarios_move_what_they_should():
    study = load_study("us-state", where={"State": "Georgia"}, set={"population.size": 2000})
    plan = read_plan(study.scenarios, study.model, study.years, "s.toml")
    names = ["base", "adap_ends", "injectable_prep", "injectable_prep_more_starts", "doxy_pep"]
    amounts = {AMOUNT + each.name: float(each.prior.ppf(0.5)) for each in plan.drawn(*names)}
    read = [(name, plan.window.calendar_year(year)) for name, year in (
        ("hiv_tests", 2025), ("suppressed", 2027), ("prep_users", 2035), ("doxy_pep_coverage", 2035)
    )]  # fmt: skip
    branches = {name: plan.changes(name) for name in names}
    found = BranchingSimulator(plan.model, plan.window, branches, read)(amounts, 1)
    assert len(amounts) == 6 and len({found[f"{name}/0"] for name in names}) == 1
    assert found["base/1"] - found["adap_ends/1"] == pytest.approx(0.26 * 0.72, abs=0.05)
    assert found["base/2"] < found["injectable_prep/2"] < found["injectable_prep_more_starts/2"]
    assert (found["base/3"], found["doxy_pep/3"]) == (0, pytest.approx(0.4, abs=0.12))


OWN = """
from cascadefit.extend import DIAGNOSED, Probability, Process, Section, Stock, men_with, share


class Navigators(Process):
    class Parameters(Section):
        reach: Probability

    state = {"enrolled": bool}

    @classmethod
    def measures(cls, name, config):
        enrolled = Stock("enrolled", lambda sim: sim.processes[name].columns["enrolled"])
        yield share("enrolled", "Enrolled", enrolled, men_with())

    def enter(self, men):
        self.columns["enrolled"][men] = self.lifetime_draw(men) < self.parameters.reach

    def step(self):
        men = self.men(DIAGNOSED)
        self.steps = getattr(self, "steps", 0) + 1
        self.start_art(men[self.columns["enrolled"][men]])
"""
FILE = f"""
outcomes = ["enrolled", "suppressed.young"]
groups.young = "age < 35"
costs = {{ discount_rate = 0, prep_year = 10, prices = {{ shots_users = 25 }} }}
[scenarios.own]
add.navigators = {{ kind = "mine.py:Navigators", reach = 1 }}
[scenarios.nobody]
who = "age > 99"
action = "stop_art"
share = 1
[scenarios.too_many]
action = "start_art"
men_a_year = 1e6
[scenarios.shots.add.shots]
{INJECTIONS}share = {{ uniform = [0.4, 0.6] }}
relative_risk = 0.04
"""


def test_the_command_runs_a_users_process_prices_a_product_and_says_what_it_missed(
    town_run, simulated_branches
):
    folder = town_run.parent
    (folder / "mine.py").write_text(OWN)
    (folder / "s.toml").write_text(FILE)
    scenarios(town_run, file=folder / "s.toml", draws=2, progress=False)
    draws = pd.read_parquet(town_run / "scenario_draws.parquet").set_index(["scenario", "draw"])
    assert draws.loc["own", "enrolled"].tolist() == [1, 1] != draws.loc["base", "enrolled"].tolist()
    assert (draws.loc["own", "suppressed_difference.young"] > 0.1).all()
    pd.testing.assert_frame_equal(draws.loc["nobody"], draws.loc["base"])
    shots = draws.loc["shots"]
    on_pills = shots["place_prep_years"] - shots["place_shots_years"]
    assert (shots["place_shots_years"] > 0).all()
    assert shots["place_cost"].tolist() == pytest.approx(
        10 * on_pills + 25 * shots["place_shots_years"]
    )
    notes = " ".join(json.loads((town_run / "scenarios.json").read_text())["notes"])
    assert "In nobody, a selection found nobody in 2 of 2 draws" in notes
    assert "navigators keeps self.steps between steps" in notes
    assert "In too_many, an action ran out of men" in notes and notes.count(" found nobody") == 1

    found = Projections(town_run)
    rows = {row[0]: row[1:] for row in averted_table(found, found.alternatives[1]).rows}
    assert {"Black", "Ages 25-34", "Young", "2015"} <= rows.keys()
    assert rows["Black"][0].startswith("0")

    simulated_branches.clear()
    (folder / "s.toml").write_text(FILE.replace("age > 99", "age > 50"))
    scenarios(town_run, file=folder / "s.toml", draws=2, progress=False)
    assert {*map(tuple, simulated_branches)} == {("nobody",)}


def test_a_study_keeps_the_code_that_its_scenarios_add(town, tmp_path):
    folder = shutil.copytree(town, tmp_path / "town")
    (folder / "mine.py").write_text(OWN)
    (folder / "scenarios.toml").write_text(FILE)
    study = load_study(init_study(tmp_path / "copy", folder))
    (tmp_path / "copy" / "mine.py").unlink()
    assert "navigators" in read_plan(study.scenarios, study.model, 4, "s.toml").model.classes
