"""The methods paragraph, its caveats, and the run's provenance."""

import re
from collections import Counter
from collections.abc import Iterator

from ...calibration.result import METHODS
from ...messages import listed
from ..runs import Run
from ..study.identity import NO_CODE, by_path
from ..wording import FAMILY_NAMES, counted, plain, years
from .results import Results
from .summaries import outline_of

PROJECTIONS = (
    "These results are model projections, not observations or forecasts. Their intervals leave "
    "out uncertainty about the model's structure and about the values that were held fixed."
)
RESIDUALS = (
    "Race-specific scales are fitted residuals, not biology. They stand in for causes of "
    "disparity that the model leaves out, such as access to care, housing and income."
)
DISPARITIES = (
    "Differences by race in the model reflect its inputs, such as who partners with whom and who "
    "gets care, not biology."
)
_RACES = re.compile(r"(?<![a-z])(race|black|white|hispanic|latino|asian)(?![a-z])", re.IGNORECASE)


def caveats(run: Run) -> list[str]:
    """Return what a reader must not take the results for."""
    outline = outline_of(run)
    races = set(outline.races if outline else ())
    if _has_race_scales(run, races):
        return [PROJECTIONS, RESIDUALS]
    return [PROJECTIONS, DISPARITIES] if len(races) > 1 else [PROJECTIONS]


def _has_race_scales(run: Run, races: set[str]) -> bool:
    """Whether a scale or factor, fitted here or by the model's authors, differs by race."""
    study = run.study
    levels = races | {target.race for target in study.targets if target.race}
    fitted = [f"{name} {study.labels.get(name, '')}" for name in study.priors]
    values = by_path(study._model["raw"]) if study._model else ()
    return any(
        re.search("scale|scalar|multiplier", name, re.IGNORECASE)
        and (_RACES.search(name) or levels & set(re.split(r"[.\s]", name)))
        for name in (*fitted, *(path for path, value in values if value != 1))
    )


def description(run: Run) -> str:
    """Return the study's description, with the size that this run had, which options can change."""
    outline = outline_of(run)
    men = f" This run simulated {outline.men:,.0f} men." if outline and outline.men else ""
    return (run.study.description + men).strip()


def methods(results: Results) -> str:
    """Return a paragraph that says how the results were made."""
    return " ".join([*_calibration(results.run), *_later_work(results)])


def _calibration(run: Run) -> Iterator[str]:
    info, study = run.stored, run.study
    plans, settings = study._plans, study.settings
    if outline := outline_of(run):
        men = f", starting with {outline.men:,.0f} men" if outline.men else ""
        lengths = [plan.years or outline.years or study.years or 0 for plan in plans]
        length = years(max(lengths))
        if min(lengths) < max(lengths):
            length = f"{min(lengths):g} to {length}, according to the stage"
        yield f"We simulated a stochastic network model for {length}{men}."
    else:
        yield "We used the study's own simulator."
    if study.citation:
        yield f"The study follows {plain(study.citation).removesuffix('.')}."
    fitted = [target for target in study.targets if not target.held_out]
    verb = "fitted" if run.has_posterior else "set out to fit"
    stages = f", in {len(plans)} stages" if len(plans) > 1 else ""
    yield (
        f"We {verb} {counted(len(study.priors), 'parameter')} to {counted(len(fitted), 'target')}"
        f"{stages}. The search began with approximate Bayesian computation by sequential Monte "
        "Carlo (ABC-SMC, in pyABC)."
    )
    expected = settings.match == "expected" and info.method == "emulator"
    observed = "the model's expected value" if expected else "one run of the model"
    if settings.replicates > 1 and not expected:
        observed = f"the mean of {settings.replicates} runs of the model"
    yield (
        f"Each target was taken as {observed} plus observation error of the size that the study "
        "states or assumes, on which the width of the posterior depends."
    )
    families = Counter(FAMILY_NAMES[target.likelihood] for target in fitted)
    shares = [f"{name} for {counted(count, 'target')}" for name, count in families.items()]
    yield f"The likelihood was {listed(shares, len(shares))}."
    if censored := sum(bool(target.censoring) for target in fitted):
        yield f"We treated {counted(censored, 'value')}, known only by a limit, as censored."
    if any(target.correlation or target.biased for target in fitted):
        yield (
            "The errors of a series were correlated between its years, and a source that counts "
            "other people had a bias of its own, or informed the trend alone."
        )
    if study.fit_through is not None:
        yield f"Every target dated after {study.fit_through} was held out of the fit."
    if assumed := sum(target.error_from == "default" for target in fitted):
        yield f"A default error was assumed for {counted(assumed, 'target')} that stated none."
    yield (
        f"The calibration used {counted(info.simulations, 'simulation')}, of which "
        f"{format(info.failures, ',') if info.failures else 'none'} failed."
    )
    if run.has_posterior:
        method = METHODS.get(str(info.method), "of an unknown kind")
        ess = f", with an effective sample size of {info.ess:,.0f}" if info.ess else ""
        yield f"The posterior shown is {method}{ess}. Every summary of it uses its weights."
    if draws := len(run.predictive):
        each = "up to " * bool(stages) + counted(draws, "fresh simulation")
        yield f"The fit was checked by {each} of posterior draws{' in each stage' * bool(stages)}."


def _later_work(results: Results) -> Iterator[str]:
    if projections := results.projections:
        pairing = "branched from the same simulated state with the same random numbers"
        if projections.is_own:
            pairing = "was a whole run of the simulator with the same seed"
        yield (
            f"For each of {projections.on_draws}, every scenario {pairing}, and effects are paired "
            "differences from the base scenario."
        )
        if projections.expected:
            yield (
                "Two draws in five were run twice. Each outcome's mean over runs was separated "
                "from chance by a Bayesian regression on the drawn values, with a random effect "
                "for the draw, and its interval includes that regression's uncertainty. An "
                "expected ratio is the ratio of such means."
            )
    if sensitivity := results.sensitivity and results.sensitivity.info:
        yield (
            f"For sensitivity, each parameter in turn was lowered and raised by "
            f"{sensitivity.change:.0%}, on {counted(sensitivity.draws, 'posterior draw')}."
        )
    yield "Intervals run from the 2.5th to the 97.5th percentile."


def provenance(run: Run) -> list[tuple[str, str]]:
    """Return what it takes to find the run again, or to repeat it."""
    info, digest = run.stored, run.stored.code_digest
    facts = {
        "Study": run.study.name + (" (--quick)" if info.quick else ""),
        "Status": info.status.replace("_", " "),
        "Seed": info.seed,
        "Started": _moment(info.created),
        "Last calibrated": _moment(info.updated),
        "Software": ", ".join(f"{name} {version}" for name, version in info.versions.items()),
        "Digest of the model's code": None if digest == NO_CODE else digest,
        "Run format": info.format_version,
    }
    return [(name, plain(value)) for name, value in facts.items() if value is not None]


def _moment(stamp: str | None) -> str | None:
    return stamp and re.sub(r"T(\d\d:\d\d):[\d.]+\+00:00$", r" \1 UTC", str(stamp))
