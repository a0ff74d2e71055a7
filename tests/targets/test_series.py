"""Which errors a series gets, by default and by a study's `[[errors]]`."""

import math

import pytest

from cascadefit import InputError, load_study, read_targets
from cascadefit.targets.errors.series import in_brief

TABLE = """measure,race,year,value,unit,n,lower,upper,describes,source
hiv_diagnoses,black,2018,"1,100",count,,,,MSM,A
hiv_diagnoses,black,2019,0,count,,,,Men who have sex with men,A
living_diagnosed,,2018,30000,count,,,,"MSM, with those who also inject drugs",A
living_diagnosed,,2019,32000,count,,,,"MSM, with those who also inject drugs",B
suppressed,,2018,50,percent,40000,,,everyone,A
suppressed,,2019,60,percent,30000,,,,B
ng_diagnoses,,2018,9000,count,,,,all males,A
ng_diagnoses,,2019,9900,count,,,,all males,A
population,,2013,130000,count,,90800,169200,MSM,C
population_share,black,2019,36,percent,,29,43,MSM,C
"""
HEAD = 'simulator = "own.py:simulate"\ntargets = "t.csv"\npriors.a = { normal = [0, 1] }\n'


@pytest.fixture
def study(tmp_path):
    def load(rules="", table=TABLE, **options):
        (tmp_path / "own.py").write_text("def simulate(p, seed):\n    return {}\n")
        (tmp_path / "t.csv").write_text(table)
        (tmp_path / "study.toml").write_text(HEAD + rules)
        return load_study(tmp_path, **options)

    return load


def named(study):
    return {target.name: target for target in study.targets}


def test_the_built_in_measures_and_a_users_own_read_the_same(study, tmp_path):
    own = study().targets
    built_in = read_targets(tmp_path / "t.csv")
    assert [(t.name, t.value, t.describes) for t in built_in.targets] == [
        (t.name, t.value, t.describes) for t in own
    ]
    assert own[0].value == 1100 and "describes" in built_in.to_frame()


def test_the_defaults(study):
    loaded = study()
    found = named(loaded)
    expected = {
        "hiv_diagnoses.black@2018": (math.hypot(55, 1100**0.5), 0, False),
        "hiv_diagnoses.black@2019": (1, 0, False),
        "living_diagnosed@2018": (math.hypot(2400, 30000**0.5), 0.1, True),
        "suppressed@2018": (math.hypot(0.02, 0.0025), 0.05, False),
        "suppressed@2019": (math.hypot(0.02, (0.24 / 30000) ** 0.5), 0, False),
        "ng_diagnoses@2018": (math.hypot(450, 9000**0.5), 0.5, True),
        "population@2013": (20000, 0, False),
    }
    for name, (sd, bias, factor) in expected.items():
        target = found[name]
        assert target.sd == pytest.approx(sd, rel=1e-4)
        assert (target.bias, target.factor, target.correlation) == (bias, factor, 0.5)
    notes = "\n".join(loaded.notes)
    said = next(note for note in loaded.notes if "the series living_diagnosed" in note)
    assert said.endswith("error 8% and sampling, correlation 0.5, bias 10%.")
    assert "default sd" not in notes and "left in its unit" not in notes


def test_stated_errors_stay_independent_unless_the_study_says_otherwise(study):
    table = "measure,year,value,sd\ny,2018,5,1\ny,2019,6,1\n"
    assert {(t.sd, t.correlation, t.bias) for t in study(table=table).targets} == {(1, 0, 0)}
    rule = "[[errors]]\ncorrelation = 0.7\nrelative_sd = 0.5\n"
    assert {(t.sd, t.correlation) for t in study(rule, table).targets} == {(1, 0.7)}


def test_rules_apply_in_turn_and_to_other_targets(study, tmp_path):
    rules = """
[[errors]]
measure = ["ng_diagnoses", "ct_diagnoses"]
trend_only = true
[[errors]]
describes = "msm"
relative_sd = 0.2
[[errors]]
measure = "suppressed@2019"
sd = 0
[[errors]]
describes = "MSM, with*"
source = "B"
relative_bias = 0
"""
    found = named(study(rules))
    assert found["ng_diagnoses@2019"].trend_only and found["ng_diagnoses@2019"].factor
    assert found["hiv_diagnoses.black@2018"].sd == pytest.approx(math.hypot(220, 1100**0.5))
    assert found["suppressed@2019"].sd == pytest.approx((0.24 / 30000) ** 0.5)
    assert [found[f"living_diagnosed@{year}"].bias for year in (2018, 2019)] == [0.1, 0]

    (tmp_path / "other.csv").write_text("measure,year,value,unit\nct_diagnoses,2015,70,count\n")
    other = study(rules, targets=tmp_path / "other.csv")
    assert other.targets[0].trend_only
    assert "inform nothing: ct_diagnoses" in other.notes[-1] and len(other.notes) == 2
    assert "matches no target" in study('[[errors]]\nmeasure = "x"\nsd = 1').notes[1]


def test_a_held_out_year_is_to_the_fit_as_if_it_were_not_there(study):
    rows = ["measure,year,value,describes", "y,2018,5,others", "y,2019,7,others", "z,2019,1,"]
    later = study(table="\n".join([*rows, "y,2020,900,others", "z,2020,4,"]), fit_through=2019)
    assert [t.held_out for t in later.targets] == [False, False, False, True, True]
    assert later.targets[:3] == study(table="\n".join(rows)).targets
    assert later.from_dict(later.to_dict()).fit_through == 2019


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        ("[[errors]]\nsd = 1\nrelative_sd = 0.1", {}, r"errors\.1: give either"),
        ("[[errors]]\nrelative_sd = 5", {}, r"errors\.1\.relative_sd: must be less"),
        ("[[errors]]\ncorelation = 0.5", {}, "Did you mean.*correlation"),
        ('[[errors]]\nmeasure = "x"', {}, "it sets nothing"),
        ("", {"fit_through": 2012}, "leaves no year to fit: the targets run from 2013 to 2019"),
        ("", {"fit_through": "soon"}, "must be a year"),
        ("", {"table": "measure,value\ny,1", "fit_through": 2019}, "no target has a year"),
        ("", {"table": TABLE + "suppressed,,2019,61,percent,,,,,C"}, "2019 is given twice.*Remove"),
        ("", {"table": TABLE.replace("describes", "describe")}, "looks like 'describes'"),
    ],
)
def test_bad_input_names_its_fix(study, rules, options, message):
    with pytest.raises(InputError, match=message):
        study(rules, **options)


def test_a_count_is_never_taken_from_a_column_of_rates(tmp_path):
    file = tmp_path / "t.csv"
    file.write_text("measure,year,cases,rate per 100000\nhiv_diagnoses,2019,1500,15\n")
    assert read_targets(file).targets[0].value == 1500
    file.write_text("measure,year,rate per 100000\nhiv_diagnoses,2019,15\n")
    with pytest.raises(InputError, match="is a count, and this is a rate"):
        read_targets(file)


def test_a_run_opens_with_one_note_in_place_of_many_on_the_errors_of_series(study):
    notes = study("[[errors]]\nmeasure = 'absent'\nrelative_sd = 0.1\n").diagnostics
    described = [each for each in notes if "the errors of the series" in each.message]
    others = [each for each in notes if each not in described]
    assert len(described) > 3 and any(each.severity == "warning" for each in others)
    pointer, *kept = in_brief(notes)
    assert "check command" in pointer.message and kept == others
    assert in_brief([*described[:3], *others]) == [*described[:3], *others]
