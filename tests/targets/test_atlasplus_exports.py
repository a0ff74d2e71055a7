"""AtlasPlus exports, in small files with their layouts and made-up places."""

import csv
import io

import openpyxl
import pytest

from cascadefit.errors import InputError
from cascadefit.targets import Measures, read_targets
from cascadefit.targets.cells.measures import built_in_kind

BY_RACE = """\
Indicator,Year,Geography,FIPS,Age Group,Race/Ethnicity,Sex,Cases,Percent,Population
"Linkage to HIV medical care","2022","Northland","NA","Ages 13 years and older",\
"Black/African American","Both sexes","11,117","78.3","14,198"
"Linkage to HIV medical care","2022","Northland","NA","Ages 13 years and older",\
"Asian","Both sexes","90","90.0","100"
"Linkage to HIV medical care","2020 (COVID-19 Pandemic)","Northland","NA","25-34",\
"Hispanic/Latino","Both sexes","800","80.0","2,500,000"
"""
HEAD = """\
\ufeff"Date Printed: Monday, June 2, 2025"\r
Title: "HIV diagnoses | HIV prevalence | 2022 | Northland | Southland | {selection}""\r
Footnote(s): Small numbers, and "rates" from them, are unstable.\r
   NA - Not applicable.\r
\r
"""
EVERYONE = (
    "All races/ethnicities | Both sexes | Ages 13 years and older | All transmission categories"
)
BY_PLACE = """\
Indicator,Year,Geography,FIPS,Cases,Rate per 100000 (95% CI),Percent\r
"Receipt of HIV medical care","2022","Northland","01","7,500","NA","75.0"\r
"HIV prevalence","2022","Northland^","01","12,000","1,200.0","NA"\r
"HIV diagnoses","2022","Northland","01","600","15.0","NA"\r
"Gonorrhea","2022","Northland","01","6,000","150.0","NA"\r
"Unstable Housing or Homelessness","2022","Northland","01","No Suppression",\
"20.0 (16.0 - 24.0)","NA"\r
"Linkage to HIV care","2022","Northland","01","Data not available","NA","Data not available"\r
"Receipt of HIV medical care","2022","Southland","02","400","NA","80.0"\r
"""
NORTH = ["Geography=northland"]


@pytest.fixture
def export(tmp_path):
    def read(text, **options):
        (tmp_path / "atlas.csv").write_bytes(text.encode())
        return read_targets(tmp_path / "atlas.csv", **options)

    return read


def by_place(selection=EVERYONE):
    return HEAD.format(selection=selection) + BY_PLACE


def values(table):
    return {target.name: target.value for target in table.targets}


def test_population_is_the_denominator_only_where_it_gives_the_percentage(export):
    black, _, hispanic = export(BY_RACE).targets
    assert (black.name, black.value, black.error_from) == ("linked_1m.black@2022", 0.783, "n")
    assert black.sd == pytest.approx((0.783 * 0.217 / 14198) ** 0.5)
    assert hispanic.name == "linked_1m.hispanic.25-34@2020"
    assert hispanic.sd == pytest.approx((0.8 * 0.2 / 1000) ** 0.5)


@pytest.mark.parametrize(
    ("where", "count"),
    [
        (["Year=2020"], 1),
        (["year=2020 (COVID-19 Pandemic)"], 1),
        (["Year=2020", "Year=2022"], 3),
        ({"Year": 2022, "race": "black"}, 1),
        ({"Race/Ethnicity": ["Asian", "hispanic"], "measure": "linked_1m"}, 2),
    ],
)
def test_where(export, where, count):
    assert len(export(BY_RACE, where=where).targets) == count


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        (["Yaer=2022"], "no column 'Yaer'.*Did you mean 'Year'"),
        (["Year=2022", "Year=2031"], "no row has Year = '2031'"),
        (["Geography=Nortland"], "Did you mean 'Northland'"),
        (["Year=2020", "race=black"], "together"),
        (["Year"], "NAME=VALUE"),
    ],
)
def test_where_refuses_a_slip(export, where, cause):
    with pytest.raises(InputError, match=cause):
        export(BY_RACE, where=where)


def test_download_with_titles_and_mixed_indicators(export):
    table = export(by_place(), where=NORTH)
    assert values(table) == {"in_care@2022": 0.75, "diagnosed_prevalence@2022": 0.012}
    assert table.targets[0].sd == pytest.approx((0.75 * 0.25 / 10_000) ** 0.5)
    notes = "\n".join(table.notes)
    for said in ("'Gonorrhea' counts reported cases", "row 12: skipped: 'Data not", "(MSM)"):
        assert said in notes


def test_several_places_ask_for_a_choice(export):
    with pytest.raises(InputError, match=r'--where "Geography=Northland"'):
        export(by_place())


def test_cases_become_incidence_only_on_request(export):
    indicators = {"Gonorrhea": "ng_incidence", "Unstable Housing or Homelessness": "prep_use"}
    found = values(export(by_place(), where=NORTH, indicators=indicators))
    assert (found["ng_incidence@2022"], found["prep_use@2022"]) == (0.15, 0.2)
    with pytest.raises(InputError, match="Did you mean 'Gonorrhea'"):
        export(by_place(), where=NORTH, indicators={"Gonorhea": "ng_incidence"})


def test_a_selection_that_only_the_title_states(export):
    selection = "Black/African American | Male | 25-34 | Male-to-male sexual contact"
    table = export(by_place(selection), where=["FIPS=2"])
    assert values(table) == {"in_care.black.25-34@2022": 0.8}
    assert not any("MSM" in note for note in table.notes)
    with pytest.raises(InputError, match="no column for race"):
        export(by_place("Black/African American | White"), where=NORTH)


def test_a_study_leaves_out_what_its_model_lacks(export):
    def kind_of(name):
        if "asian" in name:
            raise InputError("no such race")
        return built_in_kind(name)

    measures = Measures(kind_of, for_fitting=True)
    table = export(BY_RACE, where=["Year=2022"], measures=measures)
    assert list(values(table)) == ["linked_1m.black@2022"]
    assert any("row 3: skipped: no such race" in note for note in table.notes)
    assert list(values(export(by_place(), where=NORTH, measures=measures))) == ["in_care@2022"]
    asked = {"HIV prevalence": "diagnosed_prevalence"}
    assert len(export(by_place(), where=NORTH, measures=measures, indicators=asked).targets) == 2


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        (
            "Cases (95% CI RSE),Percent (95% CI RSE)",
            '"9,100 (8,900 - 9,300) 1.1","86 (84 - 88) 1.2"',
        ),
        ("Cases,Percent (95% CI RSE)", '"9,100","86.0 (84.0 - 88.0, 1.2)"'),
        ("Cases,Cases LCI,Cases UCI,Percent,Percent LCI,Percent UCI", "9100,8900,9300,86,84,88"),
        ("Cases,Rate per 100000,Rate LCI,Rate UCI,Population", "8600,86,84,88,10000"),
    ],
)
def test_columns_vary_between_exports(export, columns, cells):
    text = f"Indicator,Year,State,FIPS,{columns}\nKnowledge of Status,2021,Northland,01,{cells}\n"
    (target,) = export(text).targets
    assert (target.name, target.value) == ("diagnosed_fraction@2021", 0.86)
    assert target.sd == pytest.approx(0.02 / 1.96, rel=1e-4)


def test_a_workbook_gives_the_same_as_csv(export, tmp_path):
    book = openpyxl.Workbook()
    for line in HEAD.format(selection=EVERYONE).splitlines():
        book.active.append([line])
    for row in csv.reader(io.StringIO(BY_PLACE)):
        plain = [cell.replace(",", "") for cell in row]
        book.active.append(
            [float(cell) if cell.replace(".", "").isdigit() else cell for cell in plain]
        )
    book.save(tmp_path / "atlas.xlsx")
    from_book = read_targets(tmp_path / "atlas.xlsx", where=NORTH)
    assert from_book.targets == export(by_place(), where=NORTH).targets
