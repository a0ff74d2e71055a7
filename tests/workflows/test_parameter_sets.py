"""Reading the parameter sets that `simulate` runs."""

import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.parameter_sets import read_parameter_sets
from cascadefit.workflows.study import load_study


def study_with_prior(folder, name):
    (folder / "model.py").write_text("def simulate(parameters, seed):\n    return {}\n")
    (folder / "study.toml").write_text(
        f'simulator = "model.py:simulate"\n[priors]\n{name} = {{ uniform = [0, 9] }}'
    )
    return load_study(folder)


def test_a_priors_column_is_never_ignored(tmp_path):
    sets = pd.DataFrame({"index": [2.0], "weight": [1.0]})
    found = read_parameter_sets(sets, study_with_prior(tmp_path, "index"))
    assert found.to_dict("list") == {"index": [2.0]}


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("rate,Remarks\n2.25,best\n1.125,\n", "'Remarks'"),
        ('# From R\n"","rate"\n"1",2.25\n"2",1.125\n', "column 1 (A)"),
    ],
)
def test_remarks_and_row_numbers_are_skipped_with_a_note(tmp_path, text, skipped):
    (tmp_path / "sets.csv").write_text(text)
    study = study_with_prior(tmp_path, "rate")
    sets = read_parameter_sets(tmp_path / "sets.csv", study, notes := [])
    assert sets.to_dict("list") == {"rate": [2.25, 1.125]}
    assert notes[0].message.endswith(f"not parameters: {skipped}.")


def test_a_prior_with_no_column_gets_a_note(tmp_path):
    read_parameter_sets(
        pd.DataFrame({"seed": [1]}), study_with_prior(tmp_path, "rate"), notes := []
    )
    assert "no column for rate" in notes[0].message


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("rate,weight,distance\n2.25,0.5,1\n1.125,0.5,2\n", "utf-8"),
        ("rate,weight,\r\n2.25,0.5,\r\n1.125,0.5,\r\n,,\r\n", "utf-8-sig"),
        ("sep=;\nrate;weight\n2,25;0,5\n1,125;0,5\n", "cp1252"),
        ("rate\tweight\n2.25\t0.5\n1.125\t0.5\n", "utf-16"),
    ],
)
def test_sets_are_read_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "sets.csv").write_bytes(text.encode(encoding))
    sets = read_parameter_sets(tmp_path / "sets.csv", study_with_prior(tmp_path, "rate"))
    assert sets.to_dict("list") == {"rate": [2.25, 1.125]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate;weight\n1,125;1\n", "set 1: rate is '1,125'"),
        ("rate;weight\n1.125;0,5\n", "row 2: 1.125 is ambiguous"),
        (",\n,\n", "a row for each set"),
        ("Run 1\nnote: a,b\nrate,weight,seed\n1,1,1\n", "row 1: there is text above.*in row 3"),
        ("rate\n0,5\n", "row 2: there are 2 cells under 1"),
        ("rates,weight\n0.5 a year,1\n", "Did you mean 'rate'"),
        ("rate,speed\n1,2\n", "no parameter 'speed'"),
        ("rate,\n1,2\n", r"column 2 \(B\) has no heading"),
    ],
)
def test_a_doubtful_table_is_refused_in_plain_words(tmp_path, text, expected):
    (tmp_path / "sets.csv").write_text(text)
    with pytest.raises(InputError, match=expected):
        read_parameter_sets(tmp_path / "sets.csv", study_with_prior(tmp_path, "rate"))


def test_set_replaces_a_column_and_says_what_its_unit_changes():
    study = load_study("atlanta", set={"art.stop_rate.black": "0.1 / year"})
    assert sum("'/ year'" in note and "not in '/ week'" in note for note in study.notes) == 1
    sets = pd.DataFrame({"art.stop_rate.black": [0.003], "art.stop_rate.white": [0.002]})
    found = read_parameter_sets(sets, study, notes := [])
    assert found.to_dict("list") == {"art.stop_rate.white": [0.002]}
    assert "--set replaces" in notes[0].message and "the value in model.toml" in notes[1].message


def test_two_columns_may_not_set_one_value():
    sets = pd.DataFrame({"ng_transmission": [0.2], "ng.acquisition.rectal": [0.3]})
    with pytest.raises(InputError, match=r"both set ng\.acquisition\.rectal"):
        read_parameter_sets(sets, load_study("atlanta"))


def test_the_year_of_a_latest_knot_is_said():
    sets = pd.DataFrame({"trends.testing.knots.latest": [1.2]})
    read_parameter_sets(sets, load_study("georgia"), notes := [])
    assert "is put in 2023" in notes[0].message
