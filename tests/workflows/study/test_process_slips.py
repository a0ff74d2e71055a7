"""Slips in a user's own process are named, whether or not they raise an error."""

import pytest

from cascadefit import InputError, calibrate, check_study, load_study, simulate
from cascadefit.workflows.study.dry_run import with_process_warnings

PROCESS = """
import numpy as np
from cascadefit.extend import Probability, Process, Section, events, incidence, men_with

class Visits(Process):
    class Parameters(Section):
        chance: Probability

    counts = ("visits",)

    @classmethod
    def measures(cls, name, config):
        yield incidence("visit_rate", "Visits", (events("visits", name), men_with()))

    def step(self):
        men = self.men()
        asked = self.draw(men) < self.parameters.chance
        self.count({event!r}, men[asked][{second} < 0.5])
"""


@pytest.fixture
def study_with(tmp_path):
    def write(second, event="visits", listed='"visits.py:Visits"'):
        (tmp_path / "visits.py").write_text(PROCESS.format(second=second, event=event))
        (tmp_path / "model.toml").write_text(
            f'processes = ["ageing", {listed}]\ntime.years = 1\nvisits.chance = 0.1\n'
            "population = { size = 300, entry_age = 18, exit_age = 30 }\n"
        )
        (tmp_path / "targets.csv").write_text(
            "measure,value,sd,unit\nvisit_rate,260,20,per 100 person-years\n"
        )
        (tmp_path / "study.toml").write_text(
            'format_version = 1\nmodel = "model.toml"\ntargets = "targets.csv"\n'
            '[priors]\n"visits.chance" = { uniform = [0, 0.2] }\n'
        )
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ('self.draw(men[asked], "comes")', None),
        ("self.draw(men[asked])", "the same number twice"),
        ("np.random.random(asked.sum())", "cannot be repeated"),
    ],
)
def test_check_names_a_slip_with_chance(study_with, second, said):
    check = check_study(study_with(second))
    warnings = [note for note in check.notes if note.startswith("warning")]
    assert [said in each for each in warnings] == ([True] if said else [])
    if not said:
        assert check.targets["trial"].item() == pytest.approx(100 * 52 * 0.1 * 0.5, rel=0.15)


@pytest.mark.parametrize("settings", [{}, {"cluster.time_limit_seconds": 60}])
@pytest.mark.parametrize(
    ("second", "said"),
    [("self.draw(men[asked])", "same number twice"), ("np.random.rand(asked.sum())", "repeated")],
)
def test_a_calibration_keeps_the_warning(study_with, settings, second, said):
    study = study_with(second)
    options = {"max_simulations": 25, "workers": 1, "progress": False}
    run = calibrate(study, study / "run", set=settings, **options)
    assert sum(said in note for note in run.study.notes) == 1


def test_the_time_limit_ends_a_dry_run_that_hangs(study_with):
    folder = study_with("__import__('time').sleep(3600)")
    study = load_study(folder, set={"cluster.time_limit_seconds": 0.2})
    assert with_process_warnings(study).notes == study.notes


def test_a_misspelt_count_and_an_unlisted_process_get_their_fix(study_with):
    with pytest.raises(InputError, match="Did you mean 'visits'"):
        check_study(study_with('self.draw(men[asked], "comes")', event="visit"))
    with pytest.raises(InputError, match=r"visits\.py:Visits"):
        check_study(study_with("0", listed=""))


MEASURED = """
import numpy as np
from cascadefit.extend import Process, Stock, men_with, share

class Visits(Process):
    state = {{"marked": bool}}

    @classmethod
    def measures(cls, name, config):
        marked = Stock("status 1-0", lambda sim: sim.processes[name].columns["marked"])
        yield share("visit_rate", "Marked", marked, men_with())
        yield share({name!r}, "Other", Stock("status 1-0", lambda sim: {other}), {among})

    def step(self):
        self.columns["marked"][self.men()[::4]] = True
"""
UNMARKED = '~sim.processes[name].columns["marked"]'


@pytest.fixture
def measuring(write):
    def study(name="other", other=UNMARKED, among="men_with()"):
        model = """
            processes = ["visits.py:Visits"]
            time.years = 1
            population = { size = 300, entry_age = 18, exit_age = 30 }
            """
        code = MEASURED.format(name=name, other=other, among=among)
        return write({"study.toml": 'model = "model.toml"', "model.toml": model, "visits.py": code})

    return study


def test_stocks_with_one_key_are_counted_apart(measuring):
    (row,) = simulate(measuring(), progress=False).to_dict("records")
    assert (row["visit_rate"], row["other"], row["population"]) == (0.25, 0.75, 300)
    assert with_process_warnings(load_study(measuring())).notes == []


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        ({"name": "visit_rate"}, "2 measures named visit_rate"),
        ({"among": "marked"}, "other is a share, and came to 3"),
        ({"other": "sim.columns"}, "(visits.py, line 12,"),
        ({"other": "np.ones(5000)"}, "gives 5,000 values"),
    ],
)
def test_a_slip_in_a_measure_is_named_although_no_target_needs_it(measuring, slip, said):
    (note,) = with_process_warnings(load_study(measuring(**slip))).notes
    assert note.startswith("warning") and said in note


def test_a_measure_that_fails_ends_a_simulation_with_its_form(measuring):
    with pytest.raises(InputError, match=r"line 12.*\n.*sim.processes\[name\].columns"):
        simulate(measuring(other="sim.columns"), progress=False)


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ('vars(self).update(n=getattr(self, "n", 0) + 1) or self.n * 0', "keeps self.n between"),
        ('self.count("visits", np.arange(350)) or 0', "no living man"),
    ],
)
def test_check_names_state_on_self_and_counting_the_dead(study_with, second, said):
    folder = study_with(f"np.full(asked.sum(), {second})")
    (note,) = with_process_warnings(load_study(folder)).notes
    assert said in note


def test_a_process_without_measures_has_a_dry_run_too(measuring):
    folder = measuring()
    (folder / "visits.py").write_text(
        "from cascadefit.extend import Process\n"
        "class Visits(Process):\n    n = 0\n    def step(self): self.n += 1"
    )
    assert "keeps self.n" in with_process_warnings(load_study(folder)).notes[0]


def test_a_mask_is_not_taken_for_men(study_with):
    with pytest.raises(InputError, match="flatnonzero"):
        check_study(study_with('self.draw(asked, "comes")[asked]'))


def test_the_bundled_study_with_code_of_its_own_draws_no_warning():
    study = load_study("atlanta-2017-as-run", set={"population.size": 1000, "time.years": 2})
    assert study.model.code and with_process_warnings(study).notes == study.notes
