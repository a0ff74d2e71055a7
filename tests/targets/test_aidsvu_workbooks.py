"""AIDSVu's workbooks, made up here in the form of its downloads, and several files at once."""

import openpyxl
import pandas as pd
import pytest

from cascadefit import init_study, load_study
from cascadefit.errors import InputError
from cascadefit.targets import Measures, read_targets
from cascadefit.workflows.cli import main

COLUMNS = {
    "State Rate": 27,
    "State Rate Stability": "Y",
    "State Cases": 2400,
    "Black Cases": 1600,
    "MSM Cases": 1300,
    "MSM Rate": 1.1,
    "MSM/IDU Cases": 60,
    "Male and MSM\nCases": 1300,
    "MSM and Age 13-24\nCases": 500,
    "MSM and Age 25-54\nCases": 700,
    "MSM and Age 55+\nCases": 100,
    "MSM and Asian\nCases": 20,
    "MSM and Black\nPercent": 62.5,
    "MSM and Black\nCases": 1000,
    "MSM/IDU and Black\nCases": 21,
    "MSM and Hispanic\nCases": 150,
    "MSM and Multiple\nRaces Cases": 30,
    "MSM and White\nCases": 100,
}
STATES = [(1, "AL", "Alabama"), (13, "GA", "Georgia"), (54, "WV", "West Virginia")]
GEORGIA = {"State": "Georgia"}
OWN = "measure,race,year,value,sd\nsuppressed,black,2022,0.6,0.02\n"


@pytest.fixture
def download(tmp_path):
    def save(year, name=None, kind="State New Diagnoses", states=STATES, start=None, **changed):
        book = openpyxl.Workbook()
        sheet = book.active
        sheet.append([f"{year} {kind} Data - AIDSVu" if kind else None])
        sheet.append(["For additional information, see the methods."])
        sheet.append([])
        start = "New Diagnoses\n" if start is None else start
        headings = [start + heading for heading in COLUMNS]
        sheet.append(["Year", "GEO ID", "State Abbreviation", "State", *headings])
        for state in states:
            cells = dict.fromkeys(COLUMNS, 7) if state[0] != 13 else dict(COLUMNS)
            if state[0] == 13:
                cells["MSM and Black\nCases"] += year - 2022
                cells |= {f"MSM and {race}\nCases": cell for race, cell in changed.items()}
            sheet.append([year, *state, *cells.values()])
        path = tmp_path / "aidsvu" / (name or f"{year}.xlsx")
        path.parent.mkdir(exist_ok=True)
        book.save(path)
        return path

    return save


def counts(table):
    return {each.name.removeprefix("hiv_diagnoses"): each.value for each in table.targets}


@pytest.mark.parametrize("where", ["State=georgia", "state=GA", "GEO ID=13", "Geography=Georgia"])
def test_a_state_gives_its_msm_by_race(download, where):
    table = read_targets(download(2022), where=[where])
    assert counts(table) == {".black@2022": 1000, ".hispanic@2022": 150, ".white@2022": 100}
    assert "asian, multiracial" in " ".join(table.notes)


def test_one_state_must_be_chosen(download):
    with pytest.raises(InputError, match=r'3 states: Alabama, .* --where "State=Alabama"'):
        read_targets(download(2022))
    with pytest.raises(InputError, match="the selection has 2 states"):
        read_targets(download(2022), where={"State": ["GA", "AL"]})
    with pytest.raises(InputError, match=r"'Virginia'\. Did you mean .West Virginia"):
        read_targets(download(2022), where={"State": "Virginia"})
    with pytest.raises(InputError, match=r"2022\.xlsx is of Alabama, .* is of Georgia"):
        read_targets([download(2022, states=STATES[:1]), download(2023, states=STATES[1:2])])


@pytest.mark.parametrize("code", [-1, -2, -4, -8, "-9", -1.0, None])
def test_a_hidden_value_is_skipped_with_a_note(download, code):
    table = read_targets(download(2022, Hispanic=code), where=GEORGIA)
    assert counts(table) == {".black@2022": 1000, ".white@2022": 100}
    assert any("row 6: skipped hiv_diagnoses.hispanic@2022" in note for note in table.notes)


def test_the_total_stands_in_where_no_race_can_be_used(download):
    hidden = download(2022, Black=-1, Hispanic=-1, White=-2)
    assert counts(read_targets(hidden, where=GEORGIA)) == {"@2022": 1300}

    def without_races(statistic):
        if "." in statistic:
            raise InputError("no such race")
        return Measures().kind(statistic)

    model = Measures(without_races, for_fitting=True)
    assert counts(read_targets(download(2023), where=GEORGIA, measures=model)) == {"@2023": 1300}


def test_a_year_that_is_all_hidden_is_left_out(download):
    files = [download(2021, Black=-2, Hispanic=-2, White=-2), download(2022)]
    where = GEORGIA | {"by": "race"}
    assert {target.year for target in read_targets(files, where=where).targets} == {2022}
    with pytest.raises(InputError, match=r"(?s)holds no target.*-2 is a code"):
        read_targets(files[0], where=where)


def test_other_breakdowns_and_merged_groups(download):
    file = download(2022)
    ages = read_targets(file, where=GEORGIA | {"by": "age"})
    assert counts(ages) == {".13-24@2022": 500, ".25-54@2022": 700, ".55+@2022": 100}
    assert counts(read_targets(file, where=GEORGIA | {"by": "total"})) == {"@2022": 1300}
    with pytest.raises(InputError, match="count the same men"):
        read_targets(file, where=GEORGIA | {"by": ["age", "race"]})
    merged = {"where": GEORGIA, "strata": {"Asian": "white", "Multiple Races": "white"}}
    assert counts(read_targets({"file": file, **merged}))[".white@2022"] == 150
    assert ".white@2023" not in counts(read_targets({"file": download(2023, Asian=-1), **merged}))


@pytest.mark.parametrize(
    "form",
    [
        {"kind": "State Prevalence", "start": ""},
        {"kind": "State PrEP", "start": "PrEP "},
        {"kind": "County New Diagnoses"},
        {"kind": None, "start": ""},
    ],
)
def test_other_workbooks_are_refused(download, form):
    with pytest.raises(InputError, match="only State New Diagnoses is read"):
        read_targets(download(2022, **form), where=GEORGIA)


def test_a_cell_that_is_no_count_is_refused(download):
    with pytest.raises(InputError, match=r"row 6, column 'New Diagnoses MSM and White Cases'"):
        read_targets(download(2022, White=61.9), where=GEORGIA)


def test_lists_patterns_and_folders_join_a_table_of_ones_own(download, tmp_path):
    files = [download(2022), download(2023)]
    (tmp_path / "aidsvu" / "~$2022.xlsx").write_text("Excel's lock")
    (own := tmp_path / "own.csv").write_text(OWN)
    (tmp_path / "study.toml").write_text(
        '[[targets]]\nfile = ["aidsvu/*.xlsx", "own.csv"]\nwhere = { State = "GA" }\n'
        'hold_out = ["*@2023"]'
    )
    tables = [
        read_targets([*given, last], where=GEORGIA)
        for given, last in (
            (files, own),
            ([tmp_path / "aidsvu", files[0]], own),
            ([f"{tmp_path}/aid*/20*.xlsx"], pd.read_csv(own)),
        )
    ]
    for table in [*tables, study := read_targets(tmp_path / "study.toml")]:
        found = counts(table)
        assert len(found) == 7
        assert (found[".black@2023"], found["suppressed.black@2022"]) == (1001, 0.6)
        assert sum("2022.xlsx and 1 more: read as AIDSVu's" in note for note in table.notes) == 1
    assert all(target.held_out == (target.year == 2023) for target in study.targets)
    with pytest.raises(InputError, match="no column 'Sate'"):
        read_targets([*files, own], where=GEORGIA | {"Sate": "Georgia"})
    with pytest.raises(InputError, match="matches no file"):
        read_targets(tmp_path / "*.xlsx")


def test_a_year_in_two_files_is_refused(download):
    files = [download(2022), download(2022, "2022 (1).xlsx", Black=990)]
    with pytest.raises(InputError, match=r"\(1\)\.xlsx both give the year 2022.*Leave out one"):
        read_targets(files, where=GEORGIA)


def test_the_command_line_and_a_study_take_several_files(download, tmp_path, capsys):
    files = [str(download(2022)), str(download(2023))]
    assert main(["targets", *files, "--where", "State=Georgia"]) == 0
    assert "hiv_diagnoses,black,,,2023,1001" in capsys.readouterr().out

    (tmp_path / "model.py").write_text(
        "def simulate(parameters, seed):\n"
        "    return {f'diagnoses@{year}': parameters['level'] for year in (2022, 2023)}\n"
    )
    (tmp_path / "study.toml").write_text(
        'simulator = "model.py:simulate"\npriors.level = { uniform = [0, 2000] }\n[targets]\n'
        'file = "aidsvu/*.xlsx"\nwhere = { State = "GA", by = "total" }\n'
        'indicators = { hiv_diagnoses = "diagnoses" }'
    )
    study = load_study(init_study(tmp_path / "copy", tmp_path))
    assert [(target.name, target.value) for target in study.targets] == [
        ("diagnoses@2022", 1300),
        ("diagnoses@2023", 1300),
    ]
    given = load_study(tmp_path, targets={"file": files, "where": GEORGIA})
    assert len(given.targets) == 6
    assert not any(str(tmp_path) in note for note in [*study.notes, *given.notes])

    twice = str(download(2022, "again.xlsx"))  # As a shell expands a pattern, and repeated.
    words = ["check", str(tmp_path), "--targets", *files, "--targets", twice]
    assert main([*words, "--where", "State=GA"]) == 2
    assert "both give the year 2022" in capsys.readouterr().err
    assert main(["check", str(tmp_path), "--where", "State=GA"]) == 2
    assert main(["check", str(tmp_path), "--targets", ""]) == 2
    assert "a name is empty" in capsys.readouterr().err


def test_a_race_that_stands_for_all_others_gets_the_rest_of_the_total(download):
    def read(**changed):
        measures = Measures(other_races="white")
        return counts(read_targets(download(2022, **changed), where=GEORGIA, measures=measures))

    assert read(White=-1)[".white@2022"] == 1300 - 1000 - 150
    assert read(Hispanic=-1) == {".black@2022": 1000}
