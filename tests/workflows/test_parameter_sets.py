"""Parameter sets whose priors share a name with a column of our own tables."""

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
