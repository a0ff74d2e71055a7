"""No finished simulation is lost, and no fault changes the answer."""

import asyncio
import json
import multiprocessing
import random
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.cli import main
from cascadefit.workflows.runs import calibrate, export, open_run, status


def posterior_bytes(path):
    return (path / "posterior.csv").read_bytes()


def snapshot(path):
    return {file: file.read_bytes() for file in path.rglob("[!.]*") if file.is_file()}


def journalled_seeds(path):
    lines = (path / "journals/calibration.journal").read_text().split("\n")[:-1]
    return {record[3] for line in lines if (record := json.loads(line[9:]))[0] == "simulation"}


def alive(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 5
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return list(filter(running, processes))


@pytest.fixture(scope="module")
def start_driver():
    """Start the command line in a process of its own, without paying for the imports again."""
    context = multiprocessing.get_context("forkserver")
    preload = [
        "distributed",
        "cascadefit.calibration.methods.abc_smc",
        "cascadefit.calibration.fit",
    ]
    context.set_forkserver_preload([*preload, "cascadefit.workflows.runs", "pytest"])
    started = []

    def start(toy, out, workers):
        words = ["calibrate", str(toy.path), "--out", str(out), "--workers", str(workers)]
        started.append(context.Process(target=main, args=(words,)))
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()


def test_killing_the_driver_at_random_points_changes_nothing(
    toy, tmp_path, reference, start_driver
):
    out, safe = tmp_path / "run", []
    toy.switch("pause", 0.02)
    for workers, point in enumerate(sorted(random.Random(5).sample(range(10, 220), 3)), start=1):
        driver = start_driver(toy, out, workers)
        toy.wait_for_calls(max(point, len(toy.calls()) + 5), driver.is_alive)
        runners = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
        driver.join()
        assert runners and not alive(runners)
        assert status(out).status == "killed"
        safe.append((len(toy.calls()), journalled_seeds(out)))
        # Each worker has two tasks in flight, of at most 0.1 s or five simulations each.
        assert len(set(toy.calls()) - safe[-1][1]) <= 10 * sum(range(workers + 1))
    toy.switch("pause", None)
    calibrate(toy.path, out, workers=2, progress=False)
    assert posterior_bytes(out) == reference
    for calls_then, seeds_then in safe:
        # Each resumption runs one recorded simulation again, to see that nothing has changed.
        assert len(seeds_then & set(toy.calls()[calls_then:])) <= len(safe)


def test_a_live_run_can_be_read_refuses_a_rival_and_stops_on_sigterm(toy, tmp_path, start_driver):
    out = tmp_path / "run"
    toy.switch("pause", 0.02)
    driver = start_driver(toy, out, 1)
    toy.wait_for_calls(50, driver.is_alive)
    toy.switch("pause", 1000)
    live = status(out)
    assert (live.status, live.posterior) == ("running", "best so far")
    assert live.journalled >= 30
    with pytest.raises(InputError, match="in use by another"):
        calibrate(toy.path, out, progress=False)
    driver.terminate()
    driver.join(30)
    assert status(out).status == "interrupted"
    assert len(export(out, tmp_path / "draws.csv", draws=5)) == 5


def test_ctrl_c_ends_every_process_promptly_and_prints_the_way_back(toy, tmp_path, reference, cli):
    out = tmp_path / "my run"
    words = ["calibrate", str(toy.path), "--out", str(out), "--workers", "2"]
    toy.switch("pause", 1000)
    command = [sys.executable, "-m", "cascadefit", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as driver:
        try:
            toy.wait_for_calls(2, lambda: driver.poll() is None)
            runners = psutil.Process(driver.pid).children(recursive=True)
            driver.send_signal(signal.SIGINT)
            _, said = driver.communicate(timeout=5)
        finally:
            driver.kill()
    assert driver.returncode == 1
    assert len(runners) == 4 and not alive(runners)  # Each runner has a sentry.
    assert "Traceback" not in said
    toy.switch("pause", None)
    program, *again = shlex.split(said.splitlines()[-1])
    assert (program, cli(*again)[0]) == ("cascadefit", 0)
    assert posterior_bytes(out) == reference


@pytest.mark.parametrize("room", [20_000, 50_000])
def test_a_full_disk_gives_a_message_and_loses_nothing(toy, tmp_path, reference, cli, room):
    words = ["calibrate", toy, "--out", tmp_path / "run", "--workers", 2]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        code, _, said = cli(*words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1
    assert "Could not write" in said and "same command again" in said
    assert not list((tmp_path / "run").glob("*.partial"))
    assert cli(*words)[0] == 0
    assert posterior_bytes(tmp_path / "run") == reference


def test_a_torn_record_and_a_lost_result_are_rebuilt(undisturbed, finished, reference):
    journal = finished / "journals/calibration.journal"
    journal.write_bytes(journal.read_bytes()[:-20])
    (finished / "posterior.csv").unlink()
    run = calibrate(undisturbed[0].path, finished, workers=1, progress=False)
    assert posterior_bytes(finished) == reference
    assert run.info["usage"]["calibration"]["simulations_run"] == 1


def test_a_larger_budget_extends_a_run_to_what_a_fresh_one_gives(undisturbed, finished, tmp_path):
    study, options = undisturbed[0].path, {"max_simulations": 400, "progress": False}
    old = posterior_bytes(finished)
    (finished / "report.html").write_text("of the old posterior")
    extended = calibrate(study, finished, **options)
    fresh = calibrate(study, tmp_path / "fresh", **options)
    assert posterior_bytes(finished) == posterior_bytes(fresh.path) != old
    assert extended.info["usage"]["calibration"]["simulations_replayed"] >= 200
    assert not (finished / "report.html").exists()
    assert [file.read_text() for file in finished.glob("superseded/*/report.html")] == [
        "of the old posterior"
    ]

    calls = len(undisturbed[0].calls())
    again = calibrate(study, finished, progress=False)  # The smaller budget undoes nothing.
    assert again.info["simulations"] == extended.info["simulations"] > 240
    assert len(undisturbed[0].calls()) == calls


def test_a_report_from_before_the_last_check_is_set_aside(undisturbed, finished, reference):
    info = json.loads((finished / "run.json").read_text())
    stopped = {"status": "out_of_time", "simulations": info["simulations"] - 5}
    (finished / "run.json").write_text(json.dumps(info | stopped))
    (finished / "report.html").write_text("The fit has not been checked yet.")
    calibrate(undisturbed[0].path, finished, workers=1, progress=False)
    assert posterior_bytes(finished) == reference
    assert not (finished / "report.html").exists()
    assert len(list(finished.glob("superseded/*/report.html"))) == 1


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("targets.csv", "total,0.8", "total,0.9", "targets.total.value: was 0.8, is now 0.9"),
        ("targets.csv", "gap,0.4,0.1\n", "", "targets.gap: removed"),
        ("study.toml", "uniform = [0, 1]", "uniform = [0, 2]", "priors.rate"),
        ("study.toml", "[priors]", "seed = 2\n[priors]", "seed: was 1, is now 2"),
        ("study.toml", "population = 30", "population = 40", "calibration.population"),
        ("model.py", "0.02", "0.03", "model.py: the file has changed"),
    ],
)
def test_a_changed_study_is_refused(undisturbed, finished, toy, cli, file, old, new, expected):
    shutil.copytree(undisturbed[0].path, toy.path, dirs_exist_ok=True)
    toy.edit(file, old, new)
    before = snapshot(finished)
    code, _, said = cli("calibrate", toy, "--out", finished)
    assert code == 2
    assert expected in said
    assert snapshot(finished) == before


def test_words_and_cluster_settings_may_change(undisturbed, finished, toy, reference):
    shutil.copytree(undisturbed[0].path, toy.path, dirs_exist_ok=True)
    toy.edit("study.toml", "[priors]", 'title = "New"\n[cluster]\nbacklog = 3\n[priors]')
    assert calibrate(toy.path, finished, progress=False).study.title == "New"
    assert posterior_bytes(finished) == reference


def test_a_folder_with_someone_elses_results_is_left_alone(toy, tmp_path):
    (tmp_path / "fit.csv").write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite its fit\.csv"):
        calibrate(toy.path, tmp_path, progress=False)
    assert (tmp_path / "fit.csv").read_text() == "mine"


def test_the_time_limit_gives_the_best_so_far_or_says_there_is_none(
    toy, tmp_path, undisturbed, reference, cli
):
    words = ["calibrate", toy, "--out", tmp_path / "run", "--workers", 2]
    code, _, said = cli(*words, "--max-minutes", 1e-6)
    assert code == 1 and "no posterior yet" in said
    assert "no posterior yet" in cli("export", tmp_path / "run", "--out", tmp_path / "x.csv")[2]

    journal = "journals/calibration.journal"
    lines = (undisturbed[1].path / journal).read_bytes().splitlines(keepends=True)
    (tmp_path / "run" / journal).write_bytes(b"".join(lines[:50]))
    toy.switch("pause", 1000)
    code, printed, _ = cli(*words, "--max-minutes", 0.03)
    assert code == 0 and "best posterior so far" in printed
    info = open_run(tmp_path / "run").info
    assert (info["status"], info["posterior"]) == ("out_of_time", "best so far")
    toy.switch("pause", None)
    assert cli(*words)[0] == 0
    assert posterior_bytes(tmp_path / "run") == reference


def test_some_failures_are_counted_and_listed(toy, tmp_path):
    toy.switch("fail", 15)
    run = calibrate(toy.path, tmp_path / "run", workers=2, progress=False)
    expected = sorted(seed for seed in toy.calls() if seed % 100 < 15)
    assert run.info["status"] == "complete"
    assert run.info["failures"] == len(expected) > 0
    assert sorted(run.failures["seed"]) == expected
    for row in run.failures.itertuples():
        assert f"bad luck with {row.seed} at {row.rate!r}" in row.error


def test_many_failures_stop_the_run_with_a_command_that_reproduces(toy, tmp_path, reference, cli):
    words = ["calibrate", toy, "--out", tmp_path / "run", "--workers", 2]
    toy.switch("fail", 100)
    code, _, said = cli(*words)
    assert code == 1
    assert len(toy.calls()) <= 30
    assert status(tmp_path / "run").status == "failed"
    first = open_run(tmp_path / "run").failures.iloc[0]
    assert first["error"] in said

    program, *command = shlex.split(said.splitlines()[-1])
    code, _, reproduced = cli(*command)
    assert (program, code) == ("cascadefit", 1)
    assert f"bad luck with {first['seed']} at {float(first['rate'])!r}" in reproduced

    toy.switch("fail", None)
    toy.edit("model.py", "import random", "# Mended.\nimport random")  # Nothing is there to lose.
    assert cli(*words)[0] == 0
    assert posterior_bytes(tmp_path / "run") == reference
    assert open_run(tmp_path / "run").failures.empty


def test_it_works_inside_a_running_event_loop_as_in_jupyter(toy, tmp_path, reference):
    async def cell():
        return calibrate(toy.path, tmp_path / "run", workers=2, progress=False)

    assert posterior_bytes(asyncio.run(cell()).path) == reference


def test_it_works_from_a_script_without_a_main_guard(toy, tmp_path, reference):
    (tmp_path / "script.py").write_text(
        "print('top of the script')\n"
        "from cascadefit.workflows.runs import calibrate\n"
        "calibrate('toy', 'run', workers=2, progress=False)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"top of the script\n", b"")
    assert posterior_bytes(tmp_path / "run") == reference
