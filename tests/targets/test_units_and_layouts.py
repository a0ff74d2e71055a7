"""No unit is guessed in silence, and a table reads the same whichever way it is turned."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.spreadsheets import spreadsheet_safe, without_guards
from cascadefit.targets import Measures, read_targets
from cascadefit.workflows.study import list_studies, load_study, preview_targets

OWN = Measures(any_name=True)
SOUTH = {"where": ["place=South"]}


@pytest.fixture
def table(tmp_path):
    def write(text, reader=read_targets, **options):
        (tmp_path / "city.csv").write_text(text)
        return reader(tmp_path / "city.csv", **options)

    return write


def numbers(table):
    return {each.name: pytest.approx((each.value, each.sd), rel=1e-3) for each in table.targets}


def warnings(table):
    return "\n".join(note for note in table.notes if "warning" in note)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("year,place,HIV prevalence\n2020,North,2.4\n2020,South,0.7", SOUTH, "row 2 has 2.4"),
        ("measure,place,value\nin_care,North,64\nprep_use,South,0.7", SOUTH, "row 2 has 64"),
        (",2019,2020\nprep_use,0.7,1.4", {"where": ["year=2019"]}, "row 2 has 1.4"),
        ("year,place,hiv_incidence\n2020,North,240\n2020,South,7", SOUTH, "row 2 has 240"),
        ("measure,value\nHIV prevalence (%),0.7", {}, "ambiguous"),
        ("measure,value,unit\nin_care (%),70,fraction", {}, "contradicts"),
        ("measure,place,value,n\ny,North,24,90\ny,South,1,90", SOUTH | {"measures": OWN}, "sd"),
    ],
)
def test_a_selection_hides_no_doubt_about_a_unit(table, text, options, cause):
    with pytest.raises(InputError, match=cause):
        table(text, **options)


def test_a_selection_does_not_make_percentages_doubtful(table):
    text = "year,place,HIV prevalence (%)\n2020,North,2.4\n2020,South,0.7"
    assert table(text, **SOUTH).targets[0].value == 0.007


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("year,HIV diagnosis rate\n2020,45", {}, "per 100000"),
        ("measure,rate\nng_incidence,12", {}, "no unit"),
        ("measure,value,unit\nng_incidence,12,rate", {}, "no unit"),
        ("year,in_care,prep_use\n2020,64,0.7", {"where": ["measure=prep_use"]}, "row 2 has 64"),
        ("measure,year,value,unit\nprep_use,2019,2,%\nprep_use,2020,0.7,", {}, "row 2 has 2"),
        ("PrEP use (%)\nmeasure,value\nprep_use,0.7", {}, "says 'percent'"),
        ("measure,value\npopulation,120000", {}, "in the model"),
    ],
)
def test_a_guess_is_a_warning_that_says_what_to_write(table, text, options, said):
    assert said in warnings(table(text, **options))


def test_stated_units_and_the_bundled_studies_are_quiet(table):
    text = "measure,value,unit\nng_incidence,12,per 100 PY\nin_care,.5,\npopulation,9,in the model"
    assert not warnings(table(text))
    assert not warnings(
        table("Percent\nyear,in_care (fraction),population (in the model)\n2020,.5,9")
    )
    for name in list_studies()["name"]:
        study = load_study(name, where={"State": "Ohio"} if name == "us-state" else None)
        assert not [note for note in study.notes if "unit" in note], name


def test_a_citys_count_is_not_taken_for_the_models(table):
    def read(text, **options):
        return table(text, preview_targets, study="atlanta", **options)

    text = "Year,% viral suppression,Deaths\n2012,71,1500"
    assert list(numbers(read(text))) == ["suppressed@2012"]
    assert '--indicator "Deaths=deaths"' in warnings(read(text))
    assert not warnings(mapped := read(text, indicators=["Deaths=deaths"]))
    assert mapped.targets[1].value == 1500
    for text in (
        "measure,value\nprep_users,900",
        ",2012\nHIV infections,900",
        "year,deaths,x\n2012,9",
    ):
        assert "among the model's 10,000 men" in warnings(read(text))
    with pytest.raises(InputError, match="45,000 is too many"):
        read("measure,value\nprep_users,45000")
    with pytest.raises(InputError, match="this is a rate"):
        read("measure,rate per 100000\ndeaths,25")


@pytest.mark.parametrize("corner", ["", "Year", "Characteristic", "Indicator", "Description"])
def test_years_across_the_top(table, corner):
    result = table(
        f"HIV care\n{corner},X2019,2020 (COVID-19)\n"
        "Viral suppression (%),61,60\n95% CI,58-64,56-64\n"
        '"HIV incidence (per 100,000)",2100,NA\nSD,100,\n'
        "Syphilis cases,1850,1900\n"
        "in_care,.7,.8\nprep_use,.1,\nin_care_sd,.02,.03\nprep_use 95% CI,.08-.12,\n"
    )
    assert numbers(result) == {
        "suppressed@2019": (0.61, 0.03 / 1.96),
        "suppressed@2020": (0.6, 0.04 / 1.96),
        "hiv_incidence@2019": (2.1, 0.1),
        "in_care@2019": (0.7, 0.02),
        "in_care@2020": (0.8, 0.03),
        "prep_use@2019": (0.1, 0.02 / 1.96),
    }
    assert any("row 7: skipped: 'Syphilis cases'" in note for note in result.notes)


@pytest.mark.parametrize("measures", [None, OWN])
def test_a_table_and_its_transpose_agree_as_files_and_as_frames(table, measures):
    frame = pd.DataFrame(
        {"in_care": [0.7, np.nan], "in_care_sd": [0.02, 0.03], "on_art": [0.5, 1e-05]},
        index=pd.Index([2019, 2020], name="year"),
    )
    expected = {"in_care@2019": (0.7, 0.02), "on_art@2020": (1e-5, 1e-6 if measures else 0.01)}
    expected["on_art@2019"] = (0.5, 0.05 if measures else 0.01)
    for turned in (frame, frame.T, frame.rename_axis(None), frame.reset_index()):
        assert numbers(read_targets(turned, measures=measures)) == expected
    for turned in (frame, frame.T):
        assert numbers(table(turned.to_csv(), measures=measures)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",2019,2020\nsuppressed,.6,.7\nBlack,.5,.6", "row 3: 'Black' is a stratum"),
        (",2019,2020\nsupressed,.6,.7", "Did you mean 'suppressed'"),
        (",2019,2020\nin_care,.6,.7\nsd,.1,.1\nse,.1,.1", "row 4.*already has a row"),
        (",race,2019\nin_care,black,.6\nsd,white,.1", "row 3.*other people"),
        ("race,,% viral suppression\nWhite,13-24,70", r"column 2 \(B\) has no heading.*'age'"),
    ],
)
def test_a_doubtful_row_or_column_is_refused_by_its_place(table, text, cause):
    with pytest.raises(InputError, match=cause):
        table(text)


def test_counts_that_look_like_years_are_no_header(table):
    result = table("time,a,b\n1,1850,1900\n2,1950,2000\n", measures=OWN)
    assert [target.name for target in result.targets] == ["a@1", "a@2", "b@1", "b@2"]


@pytest.mark.parametrize(
    "text",
    [
        "measure,time,value\nload,-1,9\nload,0.5,8\nload,2,3",
        "measure,time,value\nload,-1.000,9\nload,0.500,8\nload,2.000,3",
        "measure;time;value\nload;-1;9\nload;0,50;8\nload;2,0;3",
        "measure,value\nload@-1,9\nload@0.5,8\nload@2,3",
        "time,-1,0.5,2\nload,9,8,3",
        "measure,-1,0.5,2\nload,9,8,3",
    ],
)
def test_a_simulators_own_clock(table, text):
    found = {target.name: target.value for target in table(text, measures=OWN).targets}
    assert found == {"load@-1": 9, "load@0.5": 8, "load@2": 3}


def test_a_selection_counts_the_files_rows(table):
    text = "year,place,suppressed,in_care\n2020,North,.6,.7\n2020,South,.5,.6"
    assert "keeps 1 of 2 rows." in table(text, **SOUTH).notes[0]
    assert (
        "2 of 2 rows, and 1 of 2 columns"
        in table(text.replace("2020,S", "2021,S"), where=["measure=in_care"]).notes[0]
    )
    kept = table(
        "measure,time,value\ny,-1,9\ny,1,8\ny,.5,7", measures=OWN, where={"time": [1, 0.5]}
    )
    printed = kept.to_frame().iloc[:, :7].to_csv(index=False)
    assert printed.split()[1:] == ["y,,,,1,8.0,0.8", "y,,,,0.5,7.0,0.7"]


def test_a_frame_of_the_wrong_shape_is_explained():
    named = pd.DataFrame({"value": np.float32([0.1]), "held_out": [True]}, index=["in_care"])
    assert [(t.name, t.value, t.held_out) for t in read_targets(named).targets] == [
        ("in_care", 0.1, True)
    ]
    for frame, cause in (
        (pd.DataFrame({"a": [1]}), "columns are 'a'. It needs"),
        (pd.DataFrame(), "columns are none"),
        (pd.DataFrame({"measure": ["in_care"], "value": [70]}), "targets, row 1: .*no unit"),
        (pd.DataFrame({"measure": ["in_care"], "value": [np.inf]}), "not a number"),
        ({"in_care": 0.7}, "is a dict"),
    ):
        with pytest.raises(InputError, match=cause):
            read_targets(frame)


def workbook(path, rows, result, outdated):
    """Write a workbook in which every formula has this saved result."""
    book, plain = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = outdated
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as archive:
        for name in source.namelist():
            saved = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % result, source.read(name))
            archive.writestr(name, saved)
    return path


def test_a_formula_that_was_never_calculated_is_not_zero(tmp_path):
    file, head = tmp_path / "t.xlsx", ["measure", "race", "value", "sd"]
    rows = [head, ["in_care", None, "=3/10", 0.01]]
    for others, measures in (
        (rows, None),
        ([head, ["y", "=A1", 0.3, 0.01]], OWN),
        ([["year", "a", "b"], [2020, 1, "=3/10"]], OWN),
    ):
        with pytest.raises(InputError, match=r"row 2.*no saved result"):
            read_targets(workbook(file, others, b"0", outdated=True), measures=measures)
    assert "out of date" in warnings(read_targets(workbook(file, rows, b"0.3", outdated=True)))
    calculated = read_targets(workbook(file, rows, b"0", outdated=False))
    assert (calculated.targets[0].value, calculated.notes) == (0, [])


def test_the_guard_against_formulas_reads_back(table):
    frame = pd.DataFrame({"=a": ["=1+1", "'=1+1", "'plain", "-1.5", "'-1.5", "@x"]})
    assert without_guards(spreadsheet_safe(frame)).to_dict("list") == frame.to_dict("list")
    assert table("measure,value\n'=1+1,2", measures=OWN).targets[0].name == "=1+1"


def test_a_measure_named_like_a_column_keeps_its_own_error(table):
    for text in ("year,cases,rate,cases_sd\n2020,60,3,5", ",2020\ncases,60\nrate,3\ncases_sd,5"):
        assert numbers(table(text, measures=OWN)) == {"cases@2020": (60, 5), "rate@2020": (3, 0.3)}


def test_a_stray_column_of_values_fills_no_gap(table):
    result = table("year,Rate,in_care\n2019,0.2,0.7\n2020,0.3,")
    assert list(numbers(result)) == ["in_care@2019"]
    assert "not known: 'Rate'" in result.notes[0]


@pytest.mark.parametrize("measures", [None, OWN])
@pytest.mark.parametrize(
    "text",
    [
        "2020,2019,Name\n.6,.5,in_care\n,.4,on_art",
        ",,Name,2019,2020\n,1,in_care,.5,.6\n,2,on_art,.4,",
        "Code,,2019,2020\nGA,in_care,.5,.6\nGA,on_art,.4,",
    ],
)
def test_the_names_may_be_in_any_column(table, text, measures):
    found = {target.name: target.value for target in table(text, measures=measures).targets}
    assert found == {"in_care@2019": 0.5, "in_care@2020": 0.6, "on_art@2019": 0.4}


def test_a_measure_that_exists_only_by_layer_is_judged_like_any_other(table):
    def kind_of(name):
        if name != "concurrent.main":
            raise InputError("unknown measure")
        return "share"

    text = "measure,layer,percent\nconcurrent,main,12"
    assert table(text, measures=Measures(kind_of)).targets[0].value == 0.12
