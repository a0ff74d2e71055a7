"""Which likelihood each row gets, by default, by its own columns and by a study's `[[errors]]`."""

import math
from dataclasses import replace

import pandas as pd
import pytest
from scipy import special, stats

import cascadefit
from cascadefit import InputError, Study, load_study
from cascadefit.targets import Measures, read_targets

Z95 = stats.norm.ppf(0.975)
OWN = Measures(any_name=True)
MODEL = (
    "def simulate(p, seed):\n    assert set(p) == {'a'}\n    return {'y@2001': p['a'], 'z': 1}\n"
)
HEAD = 'simulator = "own.py:simulate"\ntargets = "t.csv"\npriors.a = { uniform = [1, 9] }\n'


@pytest.fixture
def read(tmp_path):
    def written(text, measures=OWN):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_targets(tmp_path / "t.csv", measures=measures)

    return written


@pytest.fixture
def study(tmp_path):
    def load(table, rules=""):
        (tmp_path / "own.py").write_text(MODEL)
        (tmp_path / "t.csv").write_text(table)
        (tmp_path / "study.toml").write_text(HEAD + rules)
        return load_study(tmp_path)

    return load


def row(cells):
    """Return a table of one row of the measure y, from ``heading=cell`` pairs."""
    headings, values = zip(*(pair.split("=", 1) for pair in cells.split(";")), strict=True)
    return f"measure,{','.join(headings)}\ny,{','.join(values)}\n"


LOGIT_SD = (special.logit(0.12) - special.logit(0.02)) / (2 * Z95)
ROWS = {
    "value=3;sd=1": ("normal", {"sd": 1, "source_sd": None, "relative_sd": None}),
    "value=3;unit=count;sd=1": ("normal", {"sd": 1}),
    "value=0;unit=count": ("poisson", {"value": 0, "relative_sd": 0.05}),
    "value=8": ("log_normal", {"relative_sd": 0.1, "sd": 0.8}),
    "value=-8.5": ("normal", {"relative_sd": 0.1}),
    "value=3%": ("log_normal", {"relative_sd": 0.1, "source_sd": None}),
    "value=30%": ("normal", {"relative_sd": None, "source_sd": 0.01}),
    "cases=25;n=500": ("binomial", {"value": 0.05, "sd": stats.binom(500, 0.05).std() / 500}),
    "value=0.05;n=500": ("binomial", {"n": 500, "relative_sd": None}),
    "value=12.1;unit=per 100000;cases=1": ("poisson", {"sd": 12.1, "n": 100 / 12.1}),
    "value=20;unit=per 1000;n=450": ("poisson", {"sd": 20 / 3, "n": 45}),
    "value=5;lower=3;upper=7.2": ("normal", {"sd": 2.1 / Z95}),
    "value=2;lower=0.8;upper=5": ("log_normal", {"log_sd": math.log(2.5) / Z95}),
    "value=5%;lower=2%;upper=12%": ("binomial", {"n": round(1 / 0.0475 / LOGIT_SD**2, 1)}),
    f"value=0%;lower=0%;upper={100 * stats.beta(1, 80).ppf(0.975)}%": ("binomial", {"n": 80}),
    "value=4;likelihood=Poisson": ("poisson", {"sd": 2, "relative_sd": None, "counted": True}),
    "value=4;likelihood=Negative binomial;dispersion=2": (
        "negative_binomial",
        {"sd": stats.nbinom(2, 1 / 3).std()},
    ),
    "value=4;likelihood=lognormal;sd=1": ("log_normal", {"relative_sd": 0.25}),
    "value=4;likelihood=Student's t;sd=2": ("student_t", {"sd": 2, "degrees_of_freedom": 4}),
    "value=4;likelihood=t;degrees_of_freedom=3;lower=2;upper=6": (
        "student_t",
        {"sd": 2 / stats.t(3).ppf(0.975)},
    ),
    "value=4;likelihood=normal;relative_sd=20%": ("normal", {"relative_sd": 0.2}),
    "likelihood=range;lower=2;upper=8": ("range", {"value": 5, "sd": stats.uniform(2, 6).std()}),
    "value=3%;likelihood=range;lower=0%;upper=8%": ("range", {"value": 0.03, "upper": 0.08}),
    "value=<5;unit=count": ("poisson", {"value": 5, "lower": None, "upper": 4}),
    "value=\u22644;likelihood=poisson": ("poisson", {"value": 4, "upper": 4}),
    "value=> 10;unit=count": ("poisson", {"lower": 11, "upper": None}),
    "value=>=0.9;sd=0.02": ("normal", {"lower": 0.9, "sd": 0.02}),
    "value=\u226590%": ("normal", {"lower": 0.9}),
    "value=<50": ("log_normal", {"upper": 50}),
    "cases=<5;n=200": ("binomial", {"value": 0.025, "upper": 0.02}),
    "percent=<5;cases=<5;n=200": ("binomial", {"upper": 0.02}),
    "value=1 to 4;unit=count": ("poisson", {"value": 2.5, "lower": 1, "upper": 4}),
    "value=1\u20134;likelihood=poisson": ("poisson", {"lower": 1, "upper": 4}),
    "value=0-4;likelihood=poisson": ("poisson", {"lower": None, "upper": 4}),
    "percent=;cases=1-4;n=200": ("binomial", {"lower": 0.005, "upper": 0.02}),
    "cases=1-4;n=4": ("binomial", {"lower": 0.25, "upper": None}),
    "cases=1 to 4;person-years=300": ("poisson", {"lower": 1 / 300, "upper": 4 / 300}),
}


@pytest.mark.parametrize("cells", ROWS)
def test_a_rows_likelihood_and_that_it_reads_back(read, cells):
    family, fields = ROWS[cells]
    table = read(row(cells))
    (target,) = table.targets
    assert target.likelihood == family
    assert {key: getattr(target, key) for key in fields} == pytest.approx(fields)
    (again,) = read(table.to_frame().to_csv(index=False)).targets
    same = {key: getattr(target, key) for key in ("error_from", "kind", "counted")}
    assert vars(replace(again, **same)) == pytest.approx(vars(target))


@pytest.mark.parametrize(
    ("cells", "fix"),
    [
        ("value=-3;unit=count", "cannot be -3.*empty the cell"),
        ("value=-1;likelihood=poisson", "cannot be -1"),
        ("value=1 to 4", "only as a count.*poisson"),
        ("value=4-1;unit=count", "not a number"),
        ("value=2.5;unit=count", "whole number.*give an sd"),
        ("value=1234.5;likelihood=poisson", "whole number"),
        ("cases=-3;n=10", "cannot be -3"),
        ("cases=2.5;n=10", "whole number"),
        ("cases=12;n=10", "12 cases do not fit"),
        ("value=0.5;cases=12;n=10", "12 cases do not fit"),
        ("value=0;sd=1;likelihood=log_normal", "above 0.*poisson"),
        ("value=0.2;likelihood=binomial", "`cases` and `n`"),
        ("value=20;n=50;likelihood=binomial", "under `cases`"),
        ("value=4;likelihood=negative_binomial", "needs its `dispersion`"),
        ("value=4;likelihood=negative_binomial;dispersion=0", "above 0"),
        ("value=4;likelihood=poisson;dispersion=3", "of the likelihood negative_binomial"),
        ("value=4;likelihood=normal", "needs an error"),
        ("value=4;likelihood=range", "both its ends"),
        ("likelihood=range;lower=3;upper=3", "no width"),
        ("value=9;likelihood=range;lower=1;upper=3", "hold the value"),
        ("value=<0;unit=count", "no value of this kind is <0"),
        ("value=>100%", "no value of this kind"),
        ("value=4;likelihood=poison", "Did you mean 'poisson'"),
        ("value=0", "no default error"),
    ],
)
def test_an_impossible_row_is_refused_with_its_place_and_fix(read, cells, fix):
    with pytest.raises(InputError, match=rf"t\.csv, row 2: .*{fix}"):
        read(row(cells))


@pytest.mark.parametrize(
    ("text", "measures", "value"),
    [
        ("measure,cases,person-years\nhiv_incidence,9,400", None, 2.25),
        ("measure,cases,person-years\ny,9,4", OWN, 2.25),
        ("measure,cases,n,unit\ny,9,4000,per 1000", OWN, 2.25),
    ],
)
def test_cases_in_person_years_are_a_poisson_rate(read, text, measures, value):
    (target,) = read(text, measures).targets
    assert (target.likelihood, target.kind) == ("poisson", "rate")
    assert (target.value, target.sd) == pytest.approx((value, value / 3))


def test_a_large_fractional_count_is_an_estimate(read):
    table = read(row("value=1234.5;unit=count"))
    assert table.targets[0].value == 1234.5 and "taken for an estimate" in table.notes[0]
    assert table.targets[0].sd == pytest.approx(math.hypot(1234.5**0.5, 0.05 * 1234.5))
    assert read(row("value=1234.5;likelihood=poisson;relative_sd=0.05")).targets[0].value == 1234.5


def test_doubtful_readings_are_warnings(read):
    for cells in ("value=2;lower=1.9;upper=9", "value=<5;unit=per 100000"):
        assert "warning" in {each.severity for each in read(row(cells)).diagnostics}
    hidden = read("measure,value\nin_care,0.5\nsuppressed,<5", None)
    assert len(hidden.targets) == 1 and "row 3: skipped: '<5'" in hidden.notes[0]


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        (["6,,,", "5,,,", "0,,,"], "look like counts"),
        (["6.5,,,", "5,,,", "1,,,"], ""),
        (["600,,,", "500,,,", "100,,,"], ""),
        (["<5,poisson,,", "0,poisson,,"], "show their zeros"),
        (["<5,poisson,,", "6,poisson,,"], ""),
        (["0 to 4,poisson,,", "1 to 4,poisson,,", "0,poisson,,"], ""),
        ([",range,1,4", "6,poisson,,"], "limits the model's expected count"),
    ],
)
def test_counts_that_may_have_the_wrong_likelihood_are_warned_of(study, rows, doubt):
    lines = "".join(f"y,{2001 + at},{cells}\n" for at, cells in enumerate(rows))
    found = study("measure,year,value,likelihood,lower,upper\n" + lines).diagnostics
    warnings = [each.message for each in found if each.severity == "warning"]
    assert [doubt in each for each in warnings] == [True] * bool(doubt)


def test_rows_of_a_study_and_of_a_frame_take_the_same_columns(tmp_path):
    rows = [
        {"measure": "a", "value": "<5", "likelihood": "negative_binomial", "dispersion": 2.5},
        {"measure": "b", "lower": 1, "upper": 2, "likelihood": "range"},
        {"measure": "c", "cases": 3, "n": 40},
    ]
    text = "".join("[[targets]]\n" + "".join(f"{k} = {v!r}\n" for k, v in r.items()) for r in rows)
    (tmp_path / "t.toml").write_text(text)
    inline = read_targets(tmp_path / "t.toml", measures=OWN).targets
    assert [target.likelihood for target in inline] == ["negative_binomial", "range", "binomial"]
    assert read_targets(pd.DataFrame(rows), measures=OWN).targets == inline


def test_a_series_has_one_kind_of_error_whatever_one_year_shows(study):
    def errors(*values):
        rows = "".join(f"y,{2001 + at},{value}\n" for at, value in enumerate(values))
        targets = study("measure,year,value\n" + rows).targets
        assert {target.correlation for target in targets} == {0.5}
        return [(target.likelihood, target.source_sd, target.relative_sd) for target in targets]

    relative = ("log_normal", None, 0.1)
    assert errors("15%", "45%") == [("normal", 0.02, None)] * 2
    assert errors("5%", "25%", "<90%") == [relative] * 3
    assert errors("0", "5", "<1", "7") == [("normal", 0.5, None), *[relative] * 3]


def test_a_named_likelihood_gets_no_default_error(study):
    table = "measure,year,value,unit,likelihood\ny,2001,4,count,\ny,2002,9,count,poisson\n"
    plain, named = study(table).targets
    assert (plain.likelihood, plain.relative_sd, plain.correlation) == ("poisson", 0.05, 0.5)
    assert (named.sd, named.relative_sd, named.correlation) == (3, None, 0)
    ruled, named = study(table, '[[errors]]\nlikelihood = "NegBin"\ndispersion = 4').targets
    assert (ruled.likelihood, ruled.sd, ruled.correlation) == ("negative_binomial", 8**0.5, 0)
    assert (named.likelihood, named.dispersion) == ("poisson", None)
    with pytest.raises(InputError, match=r"t\.csv, row 2: a count is a whole number"):
        study("measure,value\ny,1.5", '[[errors]]\nlikelihood = "poisson"')


@pytest.mark.parametrize(
    ("key", "field", "family"),
    [
        ("dispersion", "dispersion", "negative_binomial"),
        ("sd", "source_sd", "normal"),
        ("relative_sd", "relative_sd", "log_normal"),
    ],
)
def test_an_error_with_a_prior_is_a_parameter_that_sets_nothing(study, key, field, family):
    rule = f'[[errors]]\nmeasure = "y"\n{key} = {{ log_uniform = [0.01, 1] }}'
    loaded = study("measure,year,value,sd\ny,2001,4,\nz,,1,0.1\n", rule)
    name, (fitted, other) = f"errors.y.{key}", loaded.targets
    assert (fitted.likelihood, fitted.fitted_error, fitted.error_parameter) == (family, key, name)
    assert (getattr(fitted, field), fitted.correlation) == (pytest.approx(0.1), 0)
    assert not other.error_parameter and name in loaded.labels
    (stage,) = Study.from_dict(loaded.to_dict()).stages()
    assert list(stage.priors) == ["a", name]
    assert stage.simulator({"a": 2, name: 0.5}, 1)["y@2001"] == 2


def test_check_does_not_call_a_fitted_error_unread(study):
    loaded = study("measure,year,value\ny,2001,<4\n", "[[errors]]\nsd = { uniform = [0, 2] }")
    checked = cascadefit.check_study(loaded, workers=1)
    assert list(checked.priors["parameter"]) == ["a", "errors.1.sd"]
    assert list(checked.targets["likelihood"]) == ["normal <=4"]
    assert [each for each in checked.diagnostics if each.severity == "warning"] == []


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("sd = { normal = [1, 1] }", r"errors\.1\.sd: an error is above 0"),
        ("sd = { unifrom = [0, 1] }", "Did you mean 'uniform'"),
        ('likelihood = "poison"', r"errors\.1\.likelihood.*Did you mean 'poisson'"),
        ('likelihood = "poisson"\ndispersion = 2', "dispersion is of the likelihood"),
        ("sd = { uniform = [0, 1] }\ndispersion = { uniform = [1, 9] }", "two fitted errors"),
        (
            'sd = { uniform = [0, 1] }\n[[stages]]\nname = "one"\n'
            '[[stages]]\nname = "two"\nparameters = ["b"]\ntargets = ["z"]',
            "fitted in both one and two",
        ),
    ],
)
def test_bad_rules_name_their_fix(study, rules, message):
    with pytest.raises(InputError, match=message):
        study("measure,value\ny,4\nz,2\n", f"priors.b.uniform = [0, 1]\n[[errors]]\n{rules}")
