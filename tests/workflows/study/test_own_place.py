"""A study that takes its place from its targets: size, shares, and the years of its trends."""

import pytest

from cascadefit import InputError, load_study

STATE = """\
measure,race,year,value,unit,lower,upper
population,,2015,400000,count,300000,500000
population_share,black,2015,8,percent,6,10
population_share,hispanic,2015,35,percent,30,40
hiv_diagnoses,,2012,3100,count,,
hiv_diagnoses,,2016,2900,count,,
hiv_diagnoses,,2021,2500,count,,
"""


@pytest.fixture
def state(tmp_path):
    def load(text=STATE, without="never", study="georgia", **options):
        lines = [line for line in text.splitlines() if not line.startswith(without)]
        (tmp_path / "state.csv").write_text("\n".join(lines), encoding="utf-8")
        return load_study(study, targets=tmp_path / "state.csv", **options)

    return load


def test_size_and_shares_come_from_the_file(state):
    study = state()
    assert study.model.shares["race"].values.tolist() == pytest.approx([0.08, 0.35, 0.57])
    size = study.priors["population.real_size"]
    assert size.ppf(0.5) == pytest.approx(400_000 * 2.71828**-0.35, rel=1e-3)
    assert size.support == (40_000, 2_000_000)
    assert study.model.data_until == 2021 and study.model.final_year == 2023


def test_later_targets_lengthen_the_run_from_the_same_start(state):
    model = state(STATE + "hiv_diagnoses,,2025,2300,count,,").model
    assert (model.first_year, model.data_until, model.final_year) == (1990, 2025, 2025)


def test_what_is_dated_after_the_fitted_years_loses_its_prior(state):
    whole, early = state(), state(fit_through=2016)
    assert early.model.data_until == 2016
    assert whole.priors.keys() - early.priors.keys() == {"trends.covid.amount"}
    assert early.priors["trends.testing.surprise"].describe() == "normal with mean 0 and sd 1"
    assert early.model.trends["testing"].drift == 0.05
    assert "trends.art_era.surprise" not in early.priors


def test_a_missing_share_is_named_and_a_missing_population_is_refused(state):
    notes = state(without="population_share,black").notes
    assert any(note.startswith("warning") and "population_share.black" in note for note in notes)
    with pytest.raises(InputError, match=r"no population.*Add a row.*--set population.real_size"):
        state(without="population,")
    fixed = state(without="population,", set={"population.real_size": 70_000})
    assert fixed.model.scale == 70_000 / fixed.model.population.size
    assert "population.real_size" not in fixed.priors


def test_a_count_needs_a_population_in_any_study(state):
    counts = "measure,year,value,unit\nhiv_diagnoses,2013,1200,count"
    with pytest.raises(InputError, match=r"no population to scale it.*population.real_size"):
        state(counts, study="atlanta")
    assert (
        state(counts, study="atlanta", set={"population.real_size": 1e5}).targets[0].value == 1200
    )


def test_only_what_acts_after_the_data_is_kept_from_the_emulator(state):
    small = {
        "population.size": 500,
        "attributes.race.black": 0.36,
        "attributes.race.hispanic": 0.09,
    }
    study = state(fit_through=2016, set=small | {"trends.early_testing.drift": 0.1})
    (stage,) = study.stages()
    surprises = {name for name in stage.priors if name.endswith("surprise")}
    assert surprises - set(stage.inert) == {"trends.early_testing.surprise"}
    usual, moved = (stage.simulator(dict.fromkeys(stage.inert, z), 1) for z in (0, 3))
    years = {name.partition("@")[2] for name in usual if usual[name] != moved[name]}
    assert "2021" in years and min(years) > "2016"


def test_the_description_names_targets_that_replace_the_studys(state):
    assert state().description.startswith("This run was fitted to state.csv, not to")
    assert "instead" not in load_study("georgia").description
