"""A simulator's identity follows what decides its results, and nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from cascadefit import load_study, open_run

RELEASED = Path(__file__).parents[2] / "released"


@pytest.fixture
def edited(tmp_path):
    def identity(name, file, old, new):
        folder = shutil.copytree(RELEASED / "530f694/studies" / name, tmp_path / name)
        before, text = load_study(folder)._identity(), (folder / file).read_text()
        assert old in text
        (folder / file).write_text(text.replace(old, new))
        return before, load_study(folder)._identity()

    return identity


@pytest.mark.parametrize(
    "edit",
    [
        ("clinic", "study.toml", "[100, 1000]", "[50, 9000]"),
        ("clinic", "study.toml", "population = 40", "population = 90"),
        ("clinic", "study.toml", "[set]", "seed = 7\n[set]"),
        ("clinic", "study.toml", "scale = 2", "scale = 2.0"),
        ("clinic", "targets.csv", "visits,2015,604,,no,Register\n", ""),
        ("outreach", "model.toml", 'outreach = { rate = "0.1', 'outreach = { rate = "0.3'),
    ],
)
def test_priors_targets_and_settings_leave_it_alone(edited, edit):
    before, after = edited(*edit)
    assert before == after and before.digest == after.digest


@pytest.mark.parametrize(
    ("part", "edit"),
    [
        ("code", ("clinic", "clinic.py", "400", "500")),
        ("fixed", ("clinic", "study.toml", "scale = 2", "scale = 3")),
        ("ties", ("clinic", "study.toml", "positivity = 0.5", "positivity = 0.6")),
        ("code", ("program", "model.sh", "level", "other")),
        ("code", ("outreach", "outreach.py", "= True", "= False")),
        ("fixed", ("outreach", "model.toml", "peak = 6.9", "peak = 6.8")),
        ("units", ("outreach", "model.toml", '{ rate = "0.1 / year', '{ rate = "0.1 / month')),
    ],
)
def test_what_decides_a_result_changes_its_part(edited, part, edit):
    before, after = edited(*edit)
    assert before.digest != after.digest
    assert [key for key, value in vars(before).items() if value != vars(after)[key]] == [part]


def test_an_earlier_stage_runs_at_the_medians_of_the_later_ones(own):
    staged = """
        [priors]
        rate = { uniform = [0, 1] }
        late = { uniform = [2, 4] }
        [[stages]]
        name = "first"
        [[stages]]
        name = "second"
        parameters = ["late"]
        targets = ["late"]
        """
    folder = own(files={"targets.csv": "measure,value,sd\ntotal,1,1\nlate,3,1\n"})
    top = 'simulator = "my_model.py:simulate"\ntargets = "targets.csv"'
    (folder / "study.toml").write_text(top + staged)
    study = load_study(folder)
    assert [study._identity(stage).fixed for stage in (0, 1)] == [{"late": 3}, {}]
    assert [stage.identity for stage in study.stages()] == [
        study._identity(stage).digest for stage in (0, 1)
    ]


@pytest.mark.parametrize("name", ["282bd72/outreach", "530f694/outreach", "530f694/clinic"])
def test_a_saved_study_has_the_identity_of_its_files(name):
    saved = open_run(RELEASED / name.replace("/", "/runs/")).study
    assert saved._identity() == load_study(RELEASED / name.replace("/", "/studies/"))._identity()


def test_only_an_emulated_fit_to_expected_values_has_reduced_noise_runs():
    study = load_study("atlanta")

    def identity(**settings):
        return replace(study, settings=study.settings.model_copy(update=settings))._identity()

    ordinary = [identity(match="run"), identity(reduce_noise=False), identity(method="adjusted")]
    assert identity().reduced_noise and not any(each.reduced_noise for each in ordinary)
    assert identity().digest != ordinary[0].digest == ordinary[1].digest
