"""The command line. Each command imports what it needs, calls one function and prints."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..diagnostic import note, tell
from ..errors import InputError
from ..shell import command_line
from .console import Function, format_table, printable, with_console
from .console_exit import exit_code_of

if TYPE_CHECKING:
    from .study import Study

# At Python's 700, collecting garbage takes a sixth of the time spent importing.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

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
#: The options that several commands share, by the name of the argument that each becomes.
SHARED: dict[str, tuple[Any, str, str]] = {
    "quick": (bool, "", "Use the study's coarse, fast settings."),
    "targets": (
        list[str],
        "FILE",
        "Targets in place of the study's: a file, folder or pattern. Repeatable.",
    ),
    "where": (list[str], "COLUMN=VALUE", "Keep only matching targets, as in State=Ohio."),
    "indicators": (list[str], "NAME=MEASURE", "Read this name in the targets as that measure."),
    "sheet": (str, "NAME", "The sheet of a workbook of targets."),
    "decimal": (str, "MARK", "The targets' decimal mark: . or ,"),
    "encoding": (str, "NAME", "The targets' text encoding."),
    "fit_through": (float, "YEAR", "Fit up to this year, and hold out later targets."),
    "reuse": (list[Path], "RUN", "Start from this run's simulations. Repeatable."),
    "max_simulations": (int, "N", "Run this many simulations, converged or not."),
    "max_minutes": (float, "M", "Stop after this long, and keep the posterior so far."),
    "file": (Path, "FILE", "A file of scenarios, in place of the study's."),
    "draws": (int, "N", "The number of posterior draws."),
    "seed": (int, "N", "The random seed."),
    "set": (list[str], "PATH=VALUE", "Set a model value, calibration.KEY or cluster.KEY."),
    "workers": (int, "N", "Simulations to run at once. Default: one per core."),
    "scheduler": (str, "ADDRESS_OR_FILE", "Use the workers of this Dask scheduler."),
}
READING = ("where", "indicators", "sheet", "decimal", "encoding")
FITTING = ("quick", "targets", *READING)
WORKERS = ("workers", "scheduler")


def _flag(key: str) -> str:
    return "--indicator" if key == "indicators" else f"--{key.replace('_', '-')}"


def _command(*shared: str, **settings: Any) -> Callable[[Function], Function]:
    """Register a command, whose ``**options`` stand for these of the `SHARED` ones."""

    def register(function: Any) -> Any:
        options = [p for p in signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
        for key in shared:
            kind, metavar, text = SHARED[key]
            option = Annotated[kind | None, _option(metavar, text, _flag(key))]  # type: ignore[valid-type]
            default = False if kind is bool else None
            options.append(
                Parameter(key, Parameter.KEYWORD_ONLY, default=default, annotation=option)
            )
        function.__signature__ = Signature(options)
        return app.command(**settings)(function)

    return register


def _show(*paragraphs: object) -> None:
    print(printable("\n\n".join(map(str, paragraphs))))


def _note_older_report(run: Path) -> None:
    if (run / "report.html").exists():
        again = command_line(["cascadefit", "report", str(run)])
        tell(note(f"the report predates these results. Run: {again}"))


def _pairs(option: str, given: list[str] | None, form: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        key, equals, value = text.partition("=")
        if not (key and equals and value):
            raise InputError(f"{option} {text}: write {form}, as in {option} {example}.")
        pairs[key] = value
    return pairs


def _load(study: str, options: dict[str, Any]) -> "Study":
    """Load a study, or the one saved in a run. The options that shape it leave `options`."""
    from .study import load_study
    from .study.layers import bundled_names

    reading = {key: value for key in READING if (value := options.pop(key, None))}
    given = {key: options.pop(key) for key in options.keys() & {"quick", "seed", "fit_through"}}
    given["set"] = _pairs("--set", options.pop("set"), "PATH=VALUE", "population.size=5000")
    if files := options.pop("targets", None):
        given["targets"] = {"file": files, **reading}
    elif where := reading.pop("where", None):
        given["where"] = where
    if not files and (key := next(iter(reading), None)):
        raise InputError(
            f"{_flag(key)} applies to the files of --targets. Give those too, or put "
            f"`{key}` beside `file` under the study's own `targets`."
        )
    place = Path(study)
    is_run = (place / "run.json").is_file() and not (place / "study.toml").exists()
    # After `calibrate atlanta --out atlanta`, the name still means the study; ./atlanta is the run.
    if (is_run and study.lower() not in bundled_names()) or place.name == "run.json":
        from .runs import open_run

        return load_study(open_run(place).study, **given)
    return load_study(study, **given)


def _calibration_command(name: str, text: str) -> None:
    limits = ("fit_through", "reuse", "max_simulations", "max_minutes")

    @_command(*FITTING, *limits, "seed", "set", *WORKERS, name=name, help=text)
    def command(study: StudyName, out: OutRun, **options: Any) -> None:
        from .pipeline import run
        from .run_summary import describe_run
        from .runs import calibrate

        had_report, loaded = (out / "report.html").exists(), _load(study, options)
        finished = (run if name == "run" else calibrate)(loaded, out, **options)
        if had_report and not (out / "report.html").exists():
            again = command_line(["cascadefit", "run", str(out), "--out", str(out)])
            aside = out / "superseded"
            tell(note(f"the earlier results are in {aside}. For a new report: {again}"))
        _show(describe_run(finished))


_calibration_command("run", "Calibrate, run the scenarios and write the report.")
_calibration_command("calibrate", "Fit a study to its targets. The same command again resumes.")


@_command(*FITTING, "fit_through", "seed", "set", *WORKERS, name="prior-predictive")
def prior_predictive(
    study: StudyName,
    out: OutFolder,
    draws: Annotated[int | None, _option("N", "Draws from the priors. Default: 200.")] = None,
    **options: Any,
) -> None:
    """Show what the priors predict, beside the targets."""
    from .refit.prior_checking import prior_predictive
    from .refit.summaries import describe_prior_check

    loaded = _load(study, options)
    _show(describe_prior_check(prior_predictive(loaded, out, draws=draws, **options)))


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Two or more run folders.")],
    out: OutFolder,
) -> None:
    """Put runs side by side, in one page and one table."""
    from .refit.comparing import compare
    from .refit.summaries import describe_comparison

    _show(describe_comparison(compare(runs, out)))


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
def influence(run: RunFolder) -> None:
    """Show which targets conflict, and what informs each parameter. Nothing is simulated."""
    from .influence import influence
    from .influence_summary import describe_influence

    found = influence(run)
    _note_older_report(run)
    _show(describe_influence(found.targets, found.parameters), f"The files are in {run}")


@_command("seed")
def export(
    run: RunFolder,
    out: Annotated[Path, _option("FILE", "Ends in .csv, .parquet, .json or .nc.", "--out")],
    draws: Annotated[int | None, _option("N", "Write N equally weighted draws.")] = None,
    best: Annotated[int | None, _option("N", "Write the N sets nearest the targets.")] = None,
    epimodel: Annotated[bool, Option("--epimodel", help="Write EpiModel's scenarios.")] = False,
    name: Annotated[
        list[str] | None, _option("PARAMETER=NAME", "EpiModel's name for it. Repeatable.")
    ] = None,
    at: Annotated[int | None, _option("STEP", "EpiModel's first time step. Default: 1.")] = None,
    **options: Any,
) -> None:
    """Write the posterior's parameter sets to a file."""
    from . import runs

    names = _pairs("--name", name, "PARAMETER=NAME", "transmission=inf.prob")
    table = runs.export(
        run, out, draws=draws, best=best, epimodel=epimodel, names=names, at=at, **options
    )
    info = runs.open_run(run).stored
    if info.posterior != "final":
        tell(note("this is the best posterior so far, not a final one."))
    if info.quick:
        tell(note("this is a coarse run (--quick)."))
    _show(f"Wrote {len(table):,} parameter sets to {out}")


@_command("file", "draws", "seed", *WORKERS)
def scenarios(
    run: RunFolder,
    only: Annotated[list[str] | None, _option("NAME", "Run this scenario. Repeatable.")] = None,
    **options: Any,
) -> None:
    """Run policy scenarios from a run's posterior."""
    from .runs.folder import read_table
    from .scenario import scenarios
    from .scenario.descriptions import ScenariosInfo
    from .scenario.printing import as_read, main_results

    table = scenarios(run, only=only or (), **options)
    if options["file"] is None:
        tell(note("these are the scenarios saved in the run. For an edited file, give --file."))
    info = ScenariosInfo.model_validate_json((run / "scenarios.json").read_bytes())
    if options["file"] is not None and (changes := list(as_read(info))):
        _show("The scenarios, as they were read:", "\n".join(changes) + "\n")
    _note_older_report(run)
    _show(
        *main_results(table, info),
        f"Every outcome, and the spread of single runs, is in {run / 'scenarios.csv'}",
    )
    if len(
        frontier := read_table(run / "scenario_frontier.csv", texts=["scenario", "compared_with"])
    ):
        columns = ["scenario", "cost_mean", "effect_mean", "status", "compared_with", "icer"]
        _show(
            "\nCost-effectiveness: the mean cost added and effect gained, the cheapest first.",
            format_table(frontier[columns]),
            f"Net benefit is in {run / 'scenario_net_benefit.csv'}",
        )


@_command("file", "draws", "seed", *WORKERS)
def sensitivity(
    run: RunFolder,
    outcome: Annotated[str | None, _option("NAME", "The outcome to explain.")] = None,
    **options: Any,
) -> None:
    """Show which parameters drive an outcome."""
    from .scenario import sensitivity

    table = sensitivity(run, outcome=outcome, **options)
    _note_older_report(run)
    _show(format_table(table), f"The files are in {run}")


@_command(*FITTING, "max_simulations", "seed", "set", *WORKERS)
def verify(
    study: StudyName,
    out: OutFolder,
    truths: Annotated[int, Option(metavar="N", help="Parameter sets to draw and recover.")] = 100,
    no_reuse: Annotated[bool, Option("--no-reuse", help="Calibrate anew for each set.")] = False,
    **options: Any,
) -> None:
    """Test whether posterior intervals cover known parameter values."""
    from .verify import verify

    loaded = _load(study, options)
    result = verify(loaded, out, truths=truths, reuse=not no_reuse, **options)
    _show(format_table(result.coverage), result.verdict, f"The files are in {out}")


@_command("quick", "where", "seed", "set", *WORKERS)
def simulate(
    study: Annotated[str, Argument(metavar="STUDY", help="A study, or a run for its study.")],
    out: OutFolder,
    replicates: Annotated[int, Option(metavar="N", help="Runs of each parameter set.")] = 1,
    years: Annotated[float | None, _option("Y", "The length of each run.")] = None,
    parameters: Annotated[Path | None, _option("FILE", "Parameter sets, from export.")] = None,
    **options: Any,
) -> None:
    """Run the model without calibrating it."""
    from .console_summary import describe_simulations
    from .simulate import simulate

    loaded = _load(study, options)
    runs = simulate(
        loaded, out, replicates=replicates, years=years, parameters=parameters, **options
    )
    _show(describe_simulations(runs), f"Written to {out / 'summary.csv'}")


@_command("quick", "where", "seed", "set")
def network(study: StudyName, out: OutFolder, **options: Any) -> None:
    """Compare the simulated networks with their targets."""
    from .network_check import network

    _show(format_table(network(_load(study, options), out)), f"The files are in {out}")


@_command(*READING)
def targets(
    file: Annotated[
        list[str], Argument(metavar="FILE...", help="Tables of figures, folders or patterns.")
    ],
    study: Annotated[
        str | None, _option("STUDY", "Check the measures against it.", "--study")
    ] = None,
    **options: Any,
) -> None:
    """Print files of targets as they are understood, as CSV."""
    from ..spreadsheets import spreadsheet_safe
    from .study import preview_targets

    table = preview_targets(file, study=study, **options)
    _show(spreadsheet_safe(table.to_frame()).to_csv(index=False, lineterminator="\n").rstrip("\n"))
    tell(*table.diagnostics)


@app.command()
def studies() -> None:
    """List the bundled studies."""
    from .study import list_studies

    _show(format_table(list_studies()))


@_command("where")
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to create.")],
    source: Annotated[str, Option("--from", metavar="STUDY", help="What to copy.")] = "atlanta",
    **options: Any,
) -> None:
    """Start a study of your own from a copy of another."""
    from .study import init_study
    from .study.layers import BUNDLED, find_study

    file = find_study(source)
    copied = f"the bundled study {file.parent.name}" if file.is_relative_to(BUNDLED) else file
    made = init_study(folder, source, **options)
    _show(
        f"Created {made}, a copy of {copied}. "
        f"Edit its files, then run: {command_line(['cascadefit', 'check', made])}"
    )


@_command(*FITTING, "fit_through", "seed", "set", "workers")
def check(study: StudyName, **options: Any) -> None:
    """Validate a study, and estimate how long it takes."""
    from .console_summary import describe_check
    from .study import check_study

    result = check_study(_load(study, options), workers=options["workers"])
    tell(*result.diagnostics)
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


@with_console
def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return 0 on success, 2 for bad input and 1 otherwise."""
    if arguments is None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # Python would otherwise collect once more on its way out.
    words = list(sys.argv[1:] if arguments is None else arguments)
    return exit_code_of(lambda: app(_with_each_target(words), prog_name="cascadefit"), words)
