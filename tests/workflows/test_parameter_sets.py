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


@pytest.mark.parametrize("name", ["error", "index", "label"])
def test_a_priors_column_is_never_ignored(tmp_path, name):
    sets = pd.DataFrame({name: [2.0], "weight": [1.0]})
    assert read_parameter_sets(sets, study_with_prior(tmp_path, name)).to_dict("list") == {
        name: [2.0]
    }


@pytest.mark.parametrize("name", ["seed", "set", "replicate"])
def test_a_prior_named_like_a_column_of_the_summary_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Rename it"):
        read_parameter_sets(pd.DataFrame({name: [2.0]}), study_with_prior(tmp_path, name))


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
    [("rate;weight\n1,125;1\n", "set 1: rate is '1,125'"), (",\n,\n", "a row for each set")],
)
def test_a_doubtful_comma_or_an_empty_table_is_refused(tmp_path, text, expected):
    (tmp_path / "sets.csv").write_text(text)
    with pytest.raises(InputError, match=expected):
        read_parameter_sets(tmp_path / "sets.csv", study_with_prior(tmp_path, "rate"))
