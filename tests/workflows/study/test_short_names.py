"""A simulator of adult men may leave the sex and the age out of its names."""

import pytest

from cascadefit import load_study

MEN = "measure,sex,age,year,value,sd\np,male,15+,2012,0.1,0.01\np,male,15+,2017,0.2,0.01\n"
WHOLE, SHORT = ["p.male.15+@2012", "p.male.15+@2017"], ["p@2012", "p@2017"]
PREP = (
    "Indicator,Year,Geography,FIPS,Cases,Percent,Population\n"
    "PrEP coverage and number of persons prescribed,2021,Georgia,13,300,30.0,1000\n"
)


@pytest.fixture
def load(write):
    def loaded(table, returned, options=""):
        study = f'simulator = "m.py:f"\ntargets = {{ file = "t.csv"{options} }}\n'
        code = f"def f(p, seed):\n    return dict.fromkeys({returned}, p['a'])\n"
        files = {"study.toml": study + "priors.a.uniform = [0, 1]", "m.py": code, "t.csv": table}
        return load_study(write(files))

    return loaded


@pytest.mark.parametrize(
    ("table", "returned", "names"),
    [
        (MEN, SHORT, SHORT),
        (MEN, SHORT + WHOLE, WHOLE),
        (MEN, [*SHORT, "p_female@2012"], WHOLE),
        (MEN, [*SHORT, "p.0-14@2012"], WHOLE),
        (MEN.replace("male", "female", 1), SHORT, ["p.female.15+@2012", WHOLE[1]]),
        (PREP, ["prep_coverage@2021"], ["prep_coverage@2021"]),
    ],
)
def test_short_names_are_used_only_if_they_can_mean_no_one_else(load, table, returned, names):
    study = load(table, returned)
    assert [target.name for target in study.targets] == names
    assert ("the same people" in study.notes[-1]) == (names == returned)


def test_a_study_may_hold_out_a_short_name(load):
    study = load(MEN, SHORT, ', hold_out = ["p@2017"]')
    assert [(each.name, each.held_out) for each in study.targets] == [("p@2012", 0), ("p@2017", 1)]
