"""Tables as people write them: each is read rightly, or refused with its row and cause."""

import math

import pandas as pd
import pytest
from scipy import stats

from cascadefit.errors import InputError
from cascadefit.files import decode
from cascadefit.spreadsheets import spreadsheet_safe
from cascadefit.targets import Measures, read_targets
from cascadefit.targets.files import formats, grid

Z95 = stats.norm.ppf(0.975)
OWN = Measures(any_name=True)


@pytest.fixture
def table(tmp_path):
    def write(text, name="city.csv", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_targets(path, **options)

    return write


def numbers(table):
    return {target.name: pytest.approx((target.value, target.sd)) for target in table.targets}


def binomial(share, n):
    return stats.binom(n, share).std() / n


READINGS = {
    "percent sign": ("measure,value,sd\nsuppressed,80.4%,1.2%", {"suppressed": (0.804, 0.012)}),
    "sd in points": ("measure,value,sd\nsuppressed,80.4%,1.2", {"suppressed": (0.804, 0.012)}),
    "sd as fraction": ("measure,value,sd\nsuppressed,80.4%,0.01", {"suppressed": (0.804, 0.01)}),
    "unit column": (
        "measure,value,se,unit\nsuppressed,80.4,2,percent",
        {"suppressed": (0.804, 0.02)},
    ),
    "unit in heading": ("Indicator,Value (%),SE\nsuppressed,80.4,2", {"suppressed": (0.804, 0.02)}),
    "units row used": ("measure,value,sd\n,%,%\nsuppressed,40,2", {"suppressed": (0.4, 0.02)}),
    "interval in cell": (
        "measure,percent\nhiv_prevalence,26.5 (24.3 - 28.7)",
        {"hiv_prevalence": (0.265, 0.022 / Z95)},
    ),
    "interval with words": (
        'measure,value\nhiv_prevalence,"26.5% (95% CI: 24.3\u201328.7)"',
        {"hiv_prevalence": (0.265, 0.022 / Z95)},
    ),
    "interval with decimal commas": (
        "measure;value\nng_incidence;12,5 [10,5 - 14,5]",
        {"ng_incidence": (12.5, 2 / Z95)},
    ),
    "interval column": (
        "Measure,%,95% CI\nin_care,70,65-75",
        {"in_care": (0.7, 0.05 / Z95)},
    ),
    "90% interval": (
        "measure,value,Lower 90% CI,Upper 90% CI\nin_care,0.7,0.65,0.75",
        {"in_care": (0.7, 0.05 / stats.norm.ppf(0.95))},
    ),
    "bare ends of a percentage": (
        "measure,value,lower,upper\nin_care,70%,65,75\non_art,70%,0.65,0.75",
        {"in_care": (0.7, 0.05 / Z95), "on_art": (0.7, 0.05 / Z95)},
    ),
    "denominator": (
        'measure,value,n\nin_care,0.774,"10,037"',
        {"in_care": (0.774, binomial(0.774, 10037))},
    ),
    "counts": (
        "measure,numerator,denominator\nin_care,30,40",
        {"in_care": (0.75, binomial(0.75, 40))},
    ),
    "n beside its total": (
        "measure,n,total,percent\nin_care,550,1000,55\non_art,200,9000,50",
        {"in_care": (0.55, binomial(0.55, 1000)), "on_art": (0.5, binomial(0.5, 200))},
    ),
    "none of n": ("measure,value,n\nprep_use,0,96", {"prep_use": (0, binomial(0.02, 100))}),
    "person-years": (
        "measure,value,person-years\nhiv_incidence,5,2000",
        {"hiv_incidence": (5, 100 * stats.poisson(100).std() / 2000)},
    ),
    "rate per 100,000": (
        'measure,value,sd,unit\nhiv_incidence,"1,234",100.5,"per 100,000"',
        {"hiv_incidence": (1.234, 0.1005)},
    ),
    "rate per person-year": (
        "measure,value,sd,unit\nng_incidence,0.128,0.015,/ year",
        {"ng_incidence": (12.8, 1.5)},
    ),
    "defaults": (
        "measure,value\nsuppressed,0.55\nprep_use,0.03\nng_incidence,12",
        {"suppressed": (0.55, 0.01), "prep_use": (0.03, 0.003), "ng_incidence": (12, 1.2)},
    ),
    "code in place of an sd": (
        "measure,value,sd,n\nin_care,0.5,-9,100",
        {"in_care": (0.5, 0.05)},
    ),
    "three decimals after a comma": (
        "measure;value;sd\nng_incidence;1,234;0,5",
        {"ng_incidence": (1.234, 0.5)},
    ),
    "superscript": ("measure,value,sd\nng_incidence,12.5\u00b9,1", {"ng_incidence": (12.5, 1)}),
    "strata in the name": (
        "measure,value,sd\nSuppressed (Black),.5,.1\nng_incidence.Rectal.white@2020,5,1\n"
        "hiv_prevalence_25-34,.2,.1\nmean_degree.casual,0.54,.1",
        {
            "suppressed.black": (0.5, 0.1),
            "ng_incidence.white.rectal@2020": (5, 1),
            "hiv_prevalence.25-34": (0.2, 0.1),
            "mean_degree.casual": (0.54, 0.1),
        },
    ),
    "races that mention Hispanic": (
        'measure,race,value\nin_care,"Black, non-Hispanic",.5\nin_care,Non-Hispanic White,.6\n'
        "in_care,Hispanic or Latino,.7\nin_care,Total,.8",
        {
            "in_care.black": (0.5, 0.01),
            "in_care.white": (0.6, 0.01),
            "in_care.hispanic": (0.7, 0.01),
            "in_care": (0.8, 0.01),
        },
    ),
    "a population in words": (
        "measure,population,value\nin_care,Black MSM,.5",
        {"in_care.black": (0.5, 0.01)},
    ),
    "ages": (
        "measure,age,value\nin_care,25 to 34 years,.5\nin_care,55 and older,.6",
        {"in_care.25-34": (0.5, 0.01), "in_care.55+": (0.6, 0.01)},
    ),
    "a footnote with commas": (
        "measure,race,value\nin_care,,.5\nSource: Health Department,Atlanta,2022",
        {"in_care": (0.5, 0.01)},
    ),
    "a line break in a heading": (
        '"Care\nindicator note",measure,"Percent\n(95% CI)"\nx,in_care,70 (65-75)',
        {"in_care": (0.7, 0.05 / Z95)},
    ),
    "years down": (
        "time,alive,hiv.prevalence,hiv.prevalence_sd,suppressed\n2001,9,0.12,0.02,\n2002,9,,,0.5",
        {"hiv_prevalence@2001": (0.12, 0.02), "suppressed@2002": (0.5, 0.01)},
    ),
    "years across": (
        "Indicator,Race,2019,2020 (COVID-19)\nViral suppression,White,70%,NA\nin_care,,,.8",
        {"suppressed.white@2019": (0.7, 0.01), "in_care@2020": (0.8, 0.01)},
    ),
    "races across": (
        "| measure | Black (%) | Total (%) |\n|---|---|---|\n| suppressed | 55 | 60 |",
        {"suppressed.black": (0.55, 0.01), "suppressed": (0.6, 0.01)},
    ),
    "races down": (
        "race,suppressed\nBlack,.55\nTotal,.6",
        {"suppressed.black": (0.55, 0.01), "suppressed": (0.6, 0.01)},
    ),
}

REFUSALS = [
    ("measure,value\nsuppressed,80.4", "row 2.*share.*no unit"),
    ("measure,value\nsuppressed,104%", "row 2.*above 100%"),
    ("measure,value\nsuppressed,-0.4", "row 2.*negative"),
    ('measure,value\nng_incidence,"1,234"', "row 2.*ambiguous"),
    ('measure,value,sd\nng_incidence,"1,234",0.5', "row 2.*ambiguous"),
    ('measure,value,sd\nmean_degree.main,"1,234",0.5', "row 2.*ambiguous"),
    ("measure;value;sd\nng_incidence;1.234;0,5", "row 2.*ambiguous"),
    ("measure,value,n\nin_care,0.5,14.198", "row 2.*ambiguous"),
    ("measure,value\nng_incidence,1,234", "row 2.*3 cells under 2"),
    ("measure,value,sd\nng_incidence,12,5,", "row 2.*4 cells under 3"),
    ("measure,value\nng_incidence,1.2.3", "row 2.*not a number"),
    ("measure,value\nng_incidence,1e999", "row 2.*too large"),
    ("measure,value\nng_incidence,12 \u00b1 2", "row 2.*column of its own"),
    ("measure,value\nng_incidence,3.2%", "row 2.*is a rate"),
    ("measure,value\nhiv_incidence,325.4", "row 2.*no unit"),
    ("Rates per 100,000\nmeasure,value\nhiv_incidence,16.3", "row 3.*per 100,000"),
    ("measure,cases\nng_incidence,120", "row 2.*count of cases"),
    ("measure,value,unit\nsuppressed,0.5,men", "row 2.*'men' is not a unit"),
    ("measure,value,unit\nsuppressed,50%,fraction", "row 2.*contradicts"),
    ("measure,percent\nsuppressed,0.55\nin_care,0.7", "row 2.*ambiguous"),
    ("measure,value,sd\nsuppressed,80%,0.1", "row 2.*ambiguous"),
    ("measure,value,sd\nsuppressed,0.8,1.2", "row 2.*at most 0.5"),
    ("measure,value,sd\nsuppressed,0.8,0", "row 2.*above 0"),
    ("measure,value,sd\nng_incidence,12,10%", "row 2.*percentage"),
    ("measure,value,lower,upper\nsuppressed,0.8,78,82", "row 2.*hold the value"),
    ("measure,value,lower,upper\nsuppressed,0.8,0.7,", "row 2.*one end"),
    ("measure,value\nsuppressed,.5\nin_care,.5\nSuppressed,.5", "row 4.*duplicate of row 2"),
    ("measure,county,value\nin_care,Kent,.5\nin_care,Lee,.6", 'row 3.*--where "county=Kent"'),
    ("measure,value\nsupressed,.5", "row 2.*unknown measure.*Did you mean 'suppressed'"),
    ("measure,race,value\nin_care,blak,.5", "row 2.*Did you mean 'black'"),
    ("measure,race,value\nin_care,Non-Hispanic,.5", "row 2.*not a race"),
    ("measure,race,value\nin_care,25-34,.5", "row 2.*belongs under age"),
    ("measure,race,value\nin_care.black,white,.5", "row 2.*both black and white"),
    ("measure,race,value\nin_care,black,.5\n,white,.6", "row 3.*no measure"),
    ("measure,year,value\nin_care,2018-2022,.5", "row 2.*one calendar year"),
    ("measure,value,sdd\nin_care,.5,.03", "row 1.*'sdd'.*'sd'"),
    ("measure,who,value\nin_care,Black,.5", "row 1.*'who'.*'race'"),
    ("measure,value,Value\nin_care,.5,.6", "row 1.*both give the value"),
    ("measure,value\nBlack men\nin_care,.5", "row 2.*head the rows"),
    ("measure,value\nin_care,.5\nmeasure,percent\non_art,0.9", "row 3.*second table"),
    ('measure,value,source\nin_care,.5,"a\non_art,.4,b"', "row 2.*quote is not closed"),
    ("year,in_care,on_art,sd\n2020,.5,.4,.1", "row 1.*which column 'sd'"),
    ("year,cats,dogs\n2020,1,2", "none of the columns is a known measure"),
    ("measure,value,held_out\nin_care,.5,maybe", "row 2.*yes or no"),
    ("measure,value\nin_care,NA", "(?s)no target.*row 2.*'NA'"),
    ("a,b\n1,2", "no header"),
    ("", "empty"),
    (b"\xd0\xcf\x11\xe0 and so on", r"\.xls"),
    (b"PK\x03\x04 cut short", "damaged"),
]


@pytest.mark.parametrize("case", READINGS)
def test_reads(table, case):
    text, expected = READINGS[case]
    assert numbers(table(text)) == expected


@pytest.mark.parametrize(("text", "cause"), REFUSALS)
def test_refuses_with_file_row_and_cause(table, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        table(text)
    assert "city.csv" in str(refusal.value)


@pytest.mark.parametrize(
    "cell",
    ["Data suppressed", "NA", "n/a", "", "-1", "-9", "-9.0", "-99.9", "*", "#N/A", "-"],
)
@pytest.mark.parametrize("measure", ["suppressed", "ng_incidence", "mean_degree.main"])
def test_no_value_is_skipped_and_said(table, measure, cell):
    result = table(f"measure,value,sd\nin_care,0.5,0.1\n{measure},{cell},0.1\n")
    assert [target.name for target in result.targets] == ["in_care"]
    assert any("row 3: skipped" in note for note in result.notes)


def test_one_refusal_lists_every_bad_row(table):
    with pytest.raises(InputError, match=r"(?s)row 2.*row 4"):
        table("measure,value\nin_care,50\non_art,.5\nsuppressed,many\n")


def test_assumptions_are_said_and_a_clean_file_is_quiet(table):
    assert table("measure,value,sd\nin_care,.5,.02\n").notes == []
    notes = "\n".join(
        table("Black men\nmeasure,value,colour\nin_care,.5,red\nng_incidence,.1,").notes
    )
    for said in (
        "default sd",
        "in_care (sd 0.01)",
        "'colour'",
        "mentions black",
        "ng_incidence has no unit",
    ):
        assert said in notes


def test_stated_decimal_mark_settles_and_is_enforced(table):
    text = "measure;value\nng_incidence;1,234\n"
    assert table(text, decimal=",").targets[0].value == 1.234
    with pytest.raises(InputError, match="decimal mark"):
        table("measure;value\nng_incidence;12,5\n", decimal=".")


def test_code_pages(table):
    text = "measure,value,sd,source\nin_care,.5,.1,{}\n"
    western = table(text.format("Sant\u00e9").encode("cp1252"))
    assert western.targets[0].source == "Sant\u00e9"
    assert "Windows-1252" in western.notes[0]
    polish = table(text.format("\u0141\u00f3d\u017a").encode("cp1250"), encoding="cp1250")
    assert polish.targets[0].source == "\u0141\u00f3d\u017a"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_short_and_empty_files_are_decoded_rightly(encoding, caplog):
    for text in ("", "a\n\u00bd", "a\n\u20ac \u00b0C", "80\u00a0%", "1\u20132"):
        assert decode(text.encode(encoding), "file", []) == text
    assert not caplog.records


@pytest.mark.parametrize("encoding", ["nonsense", "utf-8"])
def test_a_wrong_encoding_is_refused(encoding):
    with pytest.raises(InputError, match=f"cannot be read in the encoding '{encoding}'"):
        decode(b"Sant\xe9", "file", [], encoding)


def test_a_users_own_names_are_kept_as_written(table):
    result = table(
        "measure,value,sd,n,unit\nR0,-1.5,0.2,,\ny[1],-1,0.5,,\nhiv_prevalence,80.4,2,,\n"
        "attack,0.25,,300,\npositive,12,1,,%\ngone,-9,,,\n",
        measures=OWN,
    )
    assert [(t.name, t.value, t.kind) for t in result.targets] == [
        ("R0", -1.5, "real"),
        ("y[1]", -1, "real"),
        ("hiv_prevalence", 80.4, "real"),
        ("attack", 0.25, "share"),
        ("positive", 0.12, "share"),
    ]
    assert result.targets[3].sd == pytest.approx(math.sqrt(0.25 * 0.75 / 300))
    wide = table("time,cases,pct_up\n1,10,40\n2,30,\n", measures=OWN)
    assert {t.name: t.value for t in wide.targets} == {"cases@1": 10, "cases@2": 30, "pct_up@1": 40}


def test_toml_mixes_files_and_rows(table, tmp_path):
    (tmp_path / "dept.csv").write_text(
        "Mesure;Groupe;Valeur\nCharge;Noirs;55 %\nCharge;Tous;60 %\n"
    )
    result = table(
        """
        [[targets]]
        file = "dept.csv"
        columns = { measure = "Mesure", race = "Groupe", value = "Valeur" }
        indicators = { Charge = "suppressed" }
        strata = { Noirs = "black", Tous = "" }
        hold_out = "*.black"
        sd = 0.03
        [[targets]]
        measure = "ng_incidence"
        value = 1.234
        year = 2020
        held_out = true
        """,
        name="city.toml",
    )
    assert [(t.name, t.value, t.sd, t.held_out) for t in result.targets] == [
        ("suppressed.black", 0.55, 0.03, True),
        ("suppressed", 0.6, 0.03, False),
        ("ng_incidence@2020", 1.234, 0.1234, True),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('targets = [{ measure = "in_care", valeu = 0.5 }]', "row 1.*Did you mean 'value'"),
        ('targets = [{ measure = "in_care", value = 50 }]', "row 1.*no unit"),
        ('targets = { file = "a.csv", were = {} }', "Did you mean 'where'"),
        ('targets = { file = "a.csv", hold_out = "incare" }', "Did you mean 'in_care'"),
        ('targets = ["a.csv", { measure = "in_care", value = 0.4 }]', "in_care is a duplicate"),
        ('targets = "aa.csv"', "does not exist. Did you mean 'a.csv'"),
    ],
)
def test_toml_refusals(table, tmp_path, text, cause):
    (tmp_path / "a.csv").write_text("measure,value\nin_care,.5\n")
    with pytest.raises(InputError, match=cause):
        table(text, name="city.toml")


def test_limits(table, monkeypatch):
    many = "measure,value\n" + "".join(f"y{number},1\n" for number in range(5001))
    with pytest.raises(InputError, match="limit of 5,000"):
        table(many, measures=OWN)
    with pytest.raises(InputError, match="limit of 1,000"):
        table("measure,value" + ",x" * 1001)
    with pytest.raises(InputError, match="limit of 500,000"):
        table("measure,value\n" + "in_care,1\n" * (grid.MAX_ROWS + 1))
    monkeypatch.setattr(formats, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        table(many)


def test_exported_text_is_never_a_formula():
    frame = pd.DataFrame(
        {"=head": ["=1+1", " @SUM(A1)", "-2+3", "+x", "\tx", "-1.5", "plain"], "n": range(-7, 0)}
    )
    safe = spreadsheet_safe(frame)
    assert list(safe["'=head"]) == ["'=1+1", "' @SUM(A1)", "'-2+3", "'+x", "'\tx", "-1.5", "plain"]
    assert list(safe["n"]) == list(range(-7, 0))
    assert frame.iloc[0, 0] == "=1+1"
