"""What the command line prints, where, and with which exit code."""

import io
import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

COMMANDS = (
    "run calibrate compare status report influence export scenarios sensitivity verify simulate "
    "network targets studies init check"
)


def test_help_lists_every_command_and_imports_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "cascadefit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert re.findall(r"^  ([a-z]+)  ", done.stdout, re.MULTILINE) == COMMANDS.split()
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "dask", "rich.console", "numba"}


def test_progress_goes_to_stderr_and_results_to_stdout(toy, tmp_path, cli):
    out = tmp_path / "run"
    code, printed, said = cli("calibrate", toy, "--out", out, "--quick", "--max-simulations", 150)
    assert code == 0
    assert re.search(r"generation 2: \d+/150 simulations, acceptance \d+%, ESS \d+, .* left", said)
    assert "generation 2" not in printed
    median = pd.read_csv(out / "fit.csv")["predicted_median"][0]
    assert re.search(rf"^total +0\.8 +{median:.4g} ", printed, re.MULTILINE)
    assert "coarse run" in printed
    assert str(out / "posterior.csv") in printed and str(out / "parameters.csv") in printed
    assert len(toy.calls()) <= 150
    assert "status          complete" in cli("status", out)[1]


def test_the_verdict_comes_first_and_its_command_earns_trust(toy, tmp_path, cli):
    toy.edit("study.toml", '"adjusted"', '"emulator"')
    out = tmp_path / "my run"
    printed = cli("calibrate", toy, "--out", out, "--max-simulations", 36)[1]
    assert printed.startswith("The posterior is not trustworthy. The calibration had not")
    assert json.loads((out / "run.json").read_text())["trustworthy"] is False
    for _ in range(2):
        (command,) = re.findall(r"^  cascadefit (.*)", printed, re.MULTILINE)
        printed = cli(*shlex.split(command))[1]
        if printed.startswith("The posterior is trustworthy."):
            break
    info = json.loads((out / "run.json").read_text())
    assert info["trustworthy"] is True and len(toy.calls()) < 50 + info["simulations"]
    assert all(each["ess"] > 400 and each["r_hat"] < 1.05 for each in info["sampling"].values())


def test_a_whole_number_reaches_the_simulator_and_the_report_as_one(tmp_path, cli):
    (tmp_path / "m.py").write_text("def simulate(p, seed):\n    return {'y': len('x' * p['n'])}\n")
    (tmp_path / "study.toml").write_text(
        'simulator = "m.py:simulate"\ntargets = [{ measure = "y", value = 7.2, sd = 0.5 }]\n'
        "priors.n = { integer = [1, 12] }\ncalibration = { max_simulations = 150, population = 30 }"
    )
    assert cli("run", tmp_path, "--out", tmp_path / "run", "--workers", 1)[0] == 0
    posterior = pd.read_csv(tmp_path / "run" / "posterior.csv")
    assert posterior.n.dtype.kind == "i"
    assert posterior.weight[posterior.n == 7].sum() == pytest.approx(0.733, abs=0.04)
    (row,) = pd.read_csv(tmp_path / "run" / "parameters.csv").to_dict("records")
    assert (row["median"], row["lower"], row["upper"]) == (7, 6, 8)
    assert re.search(r"7 <span>\(6 to 8\)", (tmp_path / "run" / "report.html").read_text())


def test_an_unreachable_target_is_announced_before_the_second_generation(toy, tmp_path, cli):
    toy.edit("targets.csv", "total,0.8", "total,80")
    _, printed, said = cli("calibrate", toy, "--out", tmp_path / "run", "--max-simulations", 120)
    assert re.search(r"Warning: [^\n]*total.*generation 2", said, re.DOTALL)
    assert re.search(r"^total .* missed$", printed, re.MULTILINE)
    assert "coarse" not in printed


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--workers", 0], "1 or more"),
        (["--workers", "many"], "--workers"),
        (["--max-simulations", 0], "1 or more"),
        (["--max-simulations", 5], "at least"),
        (["--max-minutes", "nan"], "above 0"),
        (["--seed", -1], "seed"),
        (["--set", "rate"], "PATH=VALUE"),
        (["--set", "cluster.backlogg=3"], "backlog"),
        (["--set", "seed=5"], "write --seed 5"),
        (["--set", "max_simulations=500"], "write --set calibration.max_simulations=500"),
        (["--scheduler", "no-such-file.json"], "neither a file nor an address"),
        (["--scheduler", __file__], "not a scheduler file"),
        (["--targets", "no-such-file.csv"], "no-such-file.csv"),
        (["--quik"], "--quick"),
    ],
)
def test_bad_input_exits_with_2_before_anything_is_written(toy, tmp_path, cli, words, expected):
    code, printed, said = cli("calibrate", toy, "--out", tmp_path / "run", *words)
    assert (code, printed) == (2, "")
    assert expected in said
    assert not (tmp_path / "run").exists()


def test_a_study_can_be_copied_checked_and_its_targets_previewed(toy, tmp_path, cli):
    code, printed, _ = cli("init", tmp_path / "mine", "--from", toy)
    assert code == 0 and f"a copy of {toy.path}" in printed
    assert "a copy of the bundled study atlanta" in cli("init", tmp_path / "houston")[1]
    code, printed, _ = cli("check", tmp_path / "mine")
    assert code == 0 and "rate" in printed and "The study is valid" in printed
    (tmp_path / "t.csv").write_text("measure,race,value,sd\nsuppressed,black,0.55,0.01\n")
    code, printed, _ = cli("targets", tmp_path / "t.csv")
    assert code == 0
    assert pd.read_csv(io.StringIO(printed))["value"].tolist() == [0.55]
    assert "sir" in cli("studies")[1]


def test_check_points_to_a_warning_about_a_row_of_the_targets(tmp_path, cli):
    words = "check", "houston", "--quick", "--targets", tmp_path / "t.csv"
    (tmp_path / "t.csv").write_text("measure,value,sd\nhiv_incidence,2,0.2\n")
    code, printed, said = cli(*words)
    assert code == 0 and "read the warnings above" in printed
    assert re.search(r"^Warning: .*t\.csv, row 2: hiv_incidence has no unit", said, re.MULTILINE)


def test_a_run_named_after_a_bundled_study_does_not_replace_it(finished, cli, monkeypatch):
    monkeypatch.chdir(finished.rename(finished.with_name("sir")).parent)
    assert "reproduction_number" in cli("check", "sir", "--quick")[1]
    assert "shift" in cli("check", "./sir")[1]
    code, _, said = cli("check", "./sir", "--quick")
    assert code == 2 and "saved in a run" in said


@pytest.mark.parametrize("name", ["model.toml", "scenarios.toml", "targets.csv"])
def test_a_part_of_a_study_is_not_taken_for_the_whole(tmp_path, cli, name):
    cli("init", tmp_path / "city")
    code, _, said = cli("check", tmp_path / "city" / name)
    assert code == 2 and said.endswith(f"whole study: {tmp_path / 'city' / 'study.toml'}\n")


@pytest.mark.parametrize("words", [["--workers", 0], ["--years", 3], ["--replicates", 0]])
def test_a_refused_simulation_leaves_no_folder(toy, tmp_path, cli, words):
    code, _, said = cli("simulate", toy, "--out", tmp_path / "out", *words)
    assert code == 2 and words[0] in said
    assert not (tmp_path / "out").exists()


def test_the_options_that_a_refusal_names_go_with_targets(tmp_path, cli):
    (table := tmp_path / "t.csv").write_text("measure;value;sd\nHöhe;1,234;0,5\n", "cp850")
    (tmp_path / "m.py").write_text("def f(p, seed): return {'height': p['x']}")
    (tmp_path / "study.toml").write_text('simulator = "m.py:f"\npriors.x.uniform = [0, 2]')
    options = ("--indicator", "Höhe=height", "--decimal", ",", "--encoding", "cp850")
    code, printed, _ = cli("check", tmp_path, "--targets", table, *options)
    assert code == 0 and re.search(r"^height +main +1\.234 +0\.5 ", printed, re.MULTILINE)
    code, _, said = cli("calibrate", tmp_path, "--out", tmp_path / "run", *options)
    assert code == 2 and "--indicator applies to the files of --targets" in said


def test_extending_a_run_says_how_to_get_its_report_back(toy, tmp_path, cli):
    out = tmp_path / "run"
    assert "superseded" not in cli("run", toy, "--out", out, "--max-simulations", 60)[2]
    said = cli("calibrate", out, "--out", out, "--max-simulations", 120)[2]
    (command,) = re.findall(r"For a new report: cascadefit (.*)", said)
    assert cli(*shlex.split(command))[0] == 0 and (out / "report.html").exists()
    assert json.loads((out / "run.json").read_text())["simulations"] == 120
