"""A budget that the user sets is spent. Without one, a calibration ends once it has settled."""

from dataclasses import replace

import pytest

from cascadefit import calibrate, check_study, load_study
from cascadefit.errors import InputError
from cascadefit.workflows.console import duration
from cascadefit.workflows.console_summary import describe_check

BUDGET = 'method = "adjusted"\nmax_simulations = 240\n'
BOTH = "stop_within = 0.3\nmax_simulations = 500\n"


@pytest.mark.parametrize(
    ("parent", "child", "options", "within"),
    [
        ("", "", {}, 0.1),
        ("max_simulations = 500\n", "", {}, None),
        ("", "", {"set": {"calibration.max_simulations": 500}}, None),
        (BOTH, "", {}, 0.3),
        (BOTH, "max_simulations = 700\n", {}, None),
        (BOTH, "", {"set": {"calibration.max_simulations": 700}}, None),
        ("stop_within = 0.3\n", "max_simulations = 700\n", {}, None),
        ("max_simulations = 500\n", "stop_within = 0.2\n", {}, 0.2),
        ("max_simulations = 500\n", "", {"set": {"calibration.stop_within": 0.2}}, 0.2),
    ],
)
def test_a_budget_given_after_the_stopping_rule_cancels_it(toy, parent, child, options, within):
    toy.edit("study.toml", BUDGET, parent)
    (toy.path / "child.toml").write_text(f'extends = "study.toml"\n[calibration]\n{child}')
    settings = load_study(toy.path / "child.toml", **options).settings
    assert settings.stop_within == within
    assert settings.most_simulations == (settings.max_simulations if parent or options else 10_000)


def test_a_rule_looser_than_the_verdict_is_refused(toy):
    toy.edit("study.toml", BUDGET, "stop_within = 5\n")
    with pytest.raises(InputError, match=r"study\.toml.*stop_within.*0\.5"):
        load_study(toy)


def test_a_run_that_ended_early_is_finished_until_more_is_asked_of_it(toy, tmp_path):
    toy.edit("study.toml", BUDGET, "stop_within = 0.3\n")

    def run(folder, **options):
        found = calibrate(toy, tmp_path / folder, workers=1, progress=False, **options)
        return found.info, (found.path / "posterior.csv").read_bytes()

    info, posterior = run("run")
    used = len(toy.calls())
    assert info["simulations"] == used < 600 and info["trustworthy"]
    assert run("run")[1] == run("run", max_simulations=used - 1)[1] == posterior
    assert len(toy.calls()) == used

    info, longer = run("run", max_simulations=used + 100)
    assert info["simulations"] == used + 100
    # Only the check is run again, and one simulation to see that the simulator is the same.
    assert len(toy.calls()) == used + 100 + 20 + 1
    assert run("run")[1] == run("fresh", max_simulations=used + 100)[1] == longer != posterior


@pytest.mark.parametrize(
    ("table", "options", "most"),
    [
        ("ceiling = 1000\n", {}, 1000),
        ("max_simulations = 1500\n", {"set": {"calibration.ceiling": 800}}, 800),
        ("ceiling = 20000\n", {"quick": True}, 600),
        ("ceiling = 300\n", {"quick": True}, 300),
        (
            "ceiling = 20000\n[quick.calibration]\nmax_simulations = 100\n",
            {"quick": True},
            100,
        ),
    ],
)
def test_neither_a_low_ceiling_nor_the_budget_of_quick_is_exceeded(toy, table, options, most):
    toy.edit("study.toml", BUDGET, table)
    assert load_study(toy, **options).settings.most_simulations == most


def test_check_gives_the_time_at_the_ceiling_if_there_is_one(toy):
    assert "ceiling" not in describe_check(check_study(toy))
    toy.edit("study.toml", BUDGET, "")
    check = replace(check_study(toy), minutes=12)
    assert f"ceiling of 10,000 simulations, which take about {duration(3000)}" in describe_check(
        check
    )


def test_a_run_that_a_budget_took_further_is_not_cut_back_by_a_ceiling(toy, tmp_path):
    toy.edit("study.toml", BUDGET, "max_simulations = 40\nceiling = 1000\n")
    options = {"workers": 1, "progress": False}
    longer = calibrate(toy, tmp_path / "run", max_simulations=60, **options).info
    assert not longer["converged"]
    assert calibrate(toy, tmp_path / "run", **options).info["simulations"] == 60
