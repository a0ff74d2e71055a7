"""The command line. Each command imports what it needs, calls one function and prints."""

import atexit
import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..errors import InputError
from ..shell import command_line
from .console import Console, format_table, printable
from .console_exit import exit_code_of

if TYPE_CHECKING:
    from .study import Study

# At Python's 700, collecting garbage takes a sixth of the time spent importing.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_READING = ("where", "indicators", "sheet", "decimal", "encoding")

app = typer.Typer(
    help="Calibrate HIV and STI network models to surveillance data, and run scenarios.\n\n"
    "Start with: cascadefit run atlanta --quick --out runs/quick",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # Plain help answers in a fraction of the time.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


StudyName = Annotated[str, Argument(metavar="STUDY", help="A bundled name, folder or study.toml.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
OutRun = Annotated[Path, _option("RUN", "The run folder to create or continue.", "--out")]
OutFolder = Annotated[Path, _option("DIR", "The folder to write to.", "--out")]
Quick = Annotated[bool, Option("--quick", help="Use the study's coarse, fast settings.")]
Targets = Annotated[
    list[str] | None,
    _option("FILE", "Targets in place of the study's: a file, folder or pattern. Repeatable."),
]
Where = Annotated[list[str] | None, _option("COLUMN=VALUE", "Keep only such rows of targets.")]
Indicator = Annotated[
    list[str] | None, _option("NAME=MEASURE", "Read this name in the targets as that measure.")
]
Sheet = Annotated[str | None, _option("NAME", "The sheet of a workbook of targets.")]
Decimal = Annotated[str | None, _option("MARK", "The targets' decimal mark: . or ,")]
Encoding = Annotated[str | None, _option("NAME", "The targets' text encoding.")]
Through = Annotated[float | None, _option("YEAR", "Hold out every target dated later.")]
Budget = Annotated[int | None, _option("N", "A budget to spend in full.")]
Minutes = Annotated[float | None, _option("M", "Stop after this long, with the best so far.")]
Seed = Annotated[int | None, _option("N", "The random seed.")]
Set = Annotated[
    list[str] | None,
    _option("PATH=VALUE", "Set a model value, calibration.KEY or cluster.KEY.", "--set"),
]
Workers = Annotated[int | None, _option("N", "Simulations at once here. Default: one a core.")]
Scheduler = Annotated[
    str | None, _option("ADDRESS_OR_FILE", "Use the workers of this Dask scheduler.")
]
Draws = Annotated[int | None, _option("N", "The number of posterior draws.")]


def _show(*paragraphs: object) -> None:
    print(printable("\n\n".join(map(str, paragraphs))))


def _note_older_report(run: Path) -> None:
    if (run / "report.html").exists():
        again = command_line(["cascadefit", "report", str(run)])
        Console().note(f"the report predates these results. Run: {again}")


def _pairs(option: str, given: list[str] | None, form: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not (key and equals and value):
            raise InputError(f"{option} {text}: write {form}, as in {option} {example}.")
        pairs[key] = value
    return pairs


def _chosen(files: list[str] | None, *reading: object) -> dict[str, Any] | None:
    """Return the files of --targets with how to read them, in the order of `_READING`."""
    given = {key: value for key, value in zip(_READING, reading, strict=True) if value}
    if given and not files:
        key = next(iter(given))
        raise InputError(
            f"--{key.removesuffix('s')} applies to the files of --targets. Give those too, or put "
            f"`{key}` beside `file` under the study's own `targets`."
        )
    return {"file": files, **given} if files else None


def _load(study: str, assignments: list[str] | None, **options: Any) -> "Study":
    """Load a study, or take the one saved in a run."""
    from .study import load_study
    from .study.layers import bundled_names

    values = _pairs("--set", assignments, "PATH=VALUE", "population.size=5000")
    place = Path(study)
    is_run = (place / "run.json").is_file() and not (place / "study.toml").exists()
    # After `calibrate atlanta --out atlanta`, the name still means the study; ./atlanta is the run.
    if (is_run and study.lower() not in bundled_names()) or place.name == "run.json":
        from .runs import open_run

        return load_study(open_run(place).study, set=values, **options)
    return load_study(study, set=values, **options)


def _calibration_command(name: str, text: str) -> None:
    @app.command(name, help=text)
    def command(
        study: StudyName,
        out: OutRun,
        quick: Quick = False,
        targets: Targets = None,
        where: Where = None,
        indicator: Indicator = None,
        sheet: Sheet = None,
        decimal: Decimal = None,
        encoding: Encoding = None,
        fit_through: Through = None,
        max_simulations: Budget = None,
        max_minutes: Minutes = None,
        seed: Seed = None,
        assignments: Set = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
    ) -> None:
        from .console_summary import describe_run
        from .pipeline import run
        from .runs import calibrate

        had_report = (out / "report.html").exists()
        finished = (run if name == "run" else calibrate)(
            _load(
                study,
                assignments,
                quick=quick,
                targets=_chosen(targets, where, indicator, sheet, decimal, encoding),
                seed=seed,
                fit_through=fit_through,
            ),
            out,
            max_simulations=max_simulations,
            max_minutes=max_minutes,
            workers=workers,
            scheduler=scheduler,
        )
        if had_report and not (out / "report.html").exists():
            again = command_line(["cascadefit", "run", str(out), "--out", str(out)])
            Console().note(
                f"the earlier results are in {out / 'superseded'}. For a new report: {again}"
            )
        _show(describe_run(finished))


_calibration_command("run", "Calibrate, run the scenarios and write the report.")
_calibration_command("calibrate", "Fit a study to its targets. The same command again resumes.")


@app.command()
def status(run: RunFolder) -> None:
    """Show how far a live or stopped run has come."""
    from . import runs
    from .console_summary import describe_status

    _show(describe_status(runs.status(run)))


@app.command()
def report(run: RunFolder) -> None:
    """Write a run's report.html and plots."""
    from .reporting import report

    _show(report(run))


@app.command()
def export(
    run: RunFolder,
    out: Annotated[Path, _option("FILE", "Ends in .csv, .parquet, .json or .nc.", "--out")],
    draws: Annotated[int | None, _option("N", "Write N equally weighted draws.")] = None,
    best: Annotated[int | None, _option("N", "Write the N sets nearest the targets.")] = None,
    seed: Seed = None,
    epimodel: Annotated[bool, Option("--epimodel", help="Write EpiModel's scenarios.")] = False,
    name: Annotated[
        list[str] | None, _option("PARAMETER=NAME", "EpiModel's name for it. Repeatable.")
    ] = None,
    at: Annotated[int | None, _option("STEP", "EpiModel's .at. Default: 1.")] = None,
) -> None:
    """Write the posterior's parameter sets to a file."""
    from . import runs
    from .runs.epimodel import doubts_about

    names = _pairs("--name", name, "PARAMETER=NAME", "transmission=inf.prob")
    table = runs.export(
        run, out, draws=draws, best=best, seed=seed, epimodel=epimodel, names=names, at=at
    )
    if epimodel:
        Console().note(*doubts_about(table))
    info = runs.open_run(run).info
    if info["posterior"] != "final":
        Console().note("this is the best posterior so far, not a settled one.")
    if info.get("quick"):
        Console().note("this is a coarse run (--quick).")
    _show(f"Wrote {len(table):,} parameter sets to {out}")


@app.command()
def scenarios(
    run: RunFolder,
    file: Annotated[Path | None, _option("FILE", "Scenarios of your own.", "--file")] = None,
    only: Annotated[list[str] | None, _option("NAME", "Run this scenario. Repeatable.")] = None,
    draws: Draws = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run policy scenarios from a run's posterior."""
    from .scenario import scenarios
    from .scenario.schema import EXPECTED

    table = scenarios(
        run,
        file=file,
        only=only or (),
        draws=draws,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    if file is None:
        Console().note("these are the scenarios saved in the run. For an edited file, give --file.")
    headline = table[table["outcome"].isin(table.attrs["headline"])]
    _note_older_report(run)
    _show(
        "Expected results: the posterior of the mean over runs, with its 95% interval.",
        format_table(headline[["scenario", "outcome", *EXPECTED]]),
        f"Every outcome, and the spread of single runs, is in {run / 'scenarios.csv'}",
    )


@app.command()
def sensitivity(
    run: RunFolder,
    outcome: Annotated[str | None, _option("NAME", "The outcome to explain.")] = None,
    file: Annotated[Path | None, _option("FILE", "Scenarios of your own.", "--file")] = None,
    draws: Draws = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Show which parameters drive an outcome."""
    from .scenario import sensitivity

    table = sensitivity(
        run,
        outcome=outcome,
        file=file,
        draws=draws,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    _note_older_report(run)
    _show(format_table(table), f"The files are in {run}")


@app.command()
def verify(
    study: StudyName,
    out: OutFolder,
    truths: Annotated[int, Option(metavar="N", help="Truths to draw from the prior.")] = 100,
    no_reuse: Annotated[bool, Option("--no-reuse", help="Calibrate anew for each truth.")] = False,
    quick: Quick = False,
    targets: Targets = None,
    where: Where = None,
    indicator: Indicator = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    max_simulations: Budget = None,
    seed: Seed = None,
    assignments: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test whether the intervals cover known truths."""
    from .verify import verify

    result = verify(
        _load(
            study,
            assignments,
            quick=quick,
            targets=_chosen(targets, where, indicator, sheet, decimal, encoding),
            seed=seed,
        ),
        out,
        truths=truths,
        reuse=not no_reuse,
        max_simulations=max_simulations,
        workers=workers,
        scheduler=scheduler,
    )
    _show(format_table(result.coverage), result.verdict, f"The files are in {out}")


@app.command()
def simulate(
    study: Annotated[str, Argument(metavar="STUDY", help="A study, or a run for its study.")],
    out: OutFolder,
    replicates: Annotated[int, Option(metavar="N", help="Runs of each parameter set.")] = 1,
    years: Annotated[float | None, _option("Y", "The length of each run.")] = None,
    parameters: Annotated[Path | None, _option("FILE", "Parameter sets, from export.")] = None,
    quick: Quick = False,
    seed: Seed = None,
    assignments: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the model without calibrating it."""
    from .console_summary import describe_simulations
    from .simulate import simulate

    summary = simulate(
        _load(study, assignments, quick=quick, seed=seed),
        out,
        replicates=replicates,
        years=years,
        parameters=parameters,
        workers=workers,
        scheduler=scheduler,
    )
    _show(describe_simulations(summary), f"Written to {out / 'summary.csv'}")


@app.command()
def network(
    study: StudyName,
    out: OutFolder,
    quick: Quick = False,
    seed: Seed = None,
    assignments: Set = None,
) -> None:
    """Compare the simulated networks with their targets."""
    from .network_check import network

    table = network(_load(study, assignments, quick=quick, seed=seed), out)
    _show(format_table(table), f"The files are in {out}")


@app.command()
def targets(
    file: Annotated[
        list[str], Argument(metavar="FILE...", help="Tables of figures, folders or patterns.")
    ],
    where: Where = None,
    indicator: Indicator = None,
    study: Annotated[
        str | None, _option("STUDY", "Check the measures against it.", "--study")
    ] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Print files of targets as they are understood, as CSV."""
    from ..spreadsheets import spreadsheet_safe
    from .study import preview_targets

    table = preview_targets(
        file,
        where=where or [],
        indicators=indicator or [],
        study=study,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    _show(spreadsheet_safe(table.to_frame()).to_csv(index=False, lineterminator="\n").rstrip("\n"))
    Console().note(*table.notes)


@app.command()
def studies() -> None:
    """List the bundled studies."""
    from .study import list_studies

    _show(format_table(list_studies()))


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to create.")],
    source: Annotated[str, Option("--from", metavar="STUDY", help="What to copy.")] = "atlanta",
) -> None:
    """Start a study of your own from a copy of another."""
    from .study import init_study
    from .study.layers import BUNDLED, find_study

    file = find_study(source)
    copied = f"the bundled study {file.parent.name}" if file.is_relative_to(BUNDLED) else file
    made = init_study(folder, source)
    _show(
        f"Created {made}, a copy of {copied}. "
        f"Edit its files, then run: {command_line(['cascadefit', 'check', made])}"
    )


@app.command()
def check(
    study: StudyName,
    quick: Quick = False,
    targets: Targets = None,
    where: Where = None,
    indicator: Indicator = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    fit_through: Through = None,
    seed: Seed = None,
    assignments: Set = None,
    workers: Workers = None,
) -> None:
    """Validate a study, and estimate how long it takes."""
    from .console_summary import describe_check
    from .study import check_study

    loaded = _load(
        study,
        assignments,
        quick=quick,
        targets=_chosen(targets, where, indicator, sheet, decimal, encoding),
        seed=seed,
        fit_through=fit_through,
    )
    result = check_study(loaded, workers=workers)
    Console().note(*result.notes)
    _show(describe_check(result))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        _show(f"cascadefit {version('cascadefit')}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _with_each_target(words: list[str]) -> list[str]:
    """Repeat --targets before each further table: a shell makes many of ``--targets *.xlsx``."""
    result: list[str] = []
    for word in words:
        is_table = word.lower().endswith((".csv", ".tsv", ".xlsx")) and not word.startswith("-")
        result += ["--targets", word] if is_table and result[-2:-1] == ["--targets"] else [word]
    return result


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return 0 on success, 2 for bad input and 1 otherwise."""
    if arguments is None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # Python would otherwise collect once more on its way out.
    words = list(sys.argv[1:] if arguments is None else arguments)
    return exit_code_of(lambda: app(_with_each_target(words), prog_name="cascadefit"), words)
