"""The methods paragraph of a paper, written from what a run was asked to do and what it did."""

from collections import Counter
from collections.abc import Iterator

from ...messages import listed
from ..runs import Run
from ..wording import FAMILY_NAMES, counted, plain, years
from .results import Results
from .summaries import outline_of

#: Each work that the paragraph can cite, by its citation.
REFERENCES = {
    "Beaumont et al. 2002": "Beaumont MA, Zhang W, Balding DJ (2002). Approximate Bayesian "
    "computation in population genetics. Genetics.",
    "Del Moral et al. 2006": "Del Moral P, Doucet A, Jasra A (2006). Sequential Monte Carlo "
    "samplers. Journal of the Royal Statistical Society B.",
    "Efron 1971": "Efron B (1971). Forcing a sequential experiment to be balanced. Biometrika.",
    "Plummer 2015": "Plummer M (2015). Cuts in Bayesian graphical models. Statistics and "
    "Computing.",
    "Schälte et al. 2022": "Schälte Y, Klinger E, Alamoudi E, Hasenauer J (2022). pyABC: efficient "
    "and robust easy-to-use approximate Bayesian computation. Journal of Open Source Software.",
    "Toni et al. 2009": "Toni T, Welch D, Strelkowa N, Ipsen A, Stumpf MPH (2009). Approximate "
    "Bayesian computation scheme for parameter inference and model selection in dynamical systems. "
    "Journal of the Royal Society Interface.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis.",
    "Wilkinson 2013": "Wilkinson RD (2013). Approximate Bayesian computation (ABC) gives exact "
    "results under the assumption of model error. Statistical Applications in Genetics and "
    "Molecular Biology.",
    "Wood 2010": "Wood SN (2010). Statistical inference for noisy nonlinear ecological dynamic "
    "systems. Nature.",
}
ABC_SMC = (
    "approximate Bayesian computation by sequential Monte Carlo (ABC-SMC; Toni et al. 2009), as "
    "implemented in pyABC (Schälte et al. 2022)"
)
SOFTWARE = {"python": "Python", "pyabc": "pyABC", "numpy": "NumPy", "scipy": "SciPy"}


def methods(results: Results) -> str:
    """Return a paragraph that says how the results were made."""
    run = results.run
    steps = (_model(run), _likelihood(run), _inference(results), _checks(results))
    return " ".join([*(x for step in steps for x in step), *_later_work(results), _software(run)])


def references(paragraph: str) -> list[str]:
    """Return the works that a paragraph cites."""
    return [work for citation, work in REFERENCES.items() if citation in paragraph]


def _model(run: Run) -> Iterator[str]:
    study, plans = run.study, run.study._plans
    if outline := outline_of(run):
        men = f", starting with {outline.men:,.0f} men" if outline.men else ""
        lengths = [plan.years or outline.years or study.years or 0 for plan in plans]
        length = years(max(lengths))
        if min(lengths) < max(lengths):
            length = f"{min(lengths):g} to {length}, according to the stage"
        yield f"We simulated a stochastic network model for {length}{men}."
    else:
        yield "We calibrated the study's own simulator."
    if study._reduced_noise:
        yield (
            "To reduce simulation noise, random draws were balanced as in a biased-coin design "
            "(Efron 1971), which keeps the number of events in each group near its expectation."
        )
    if study.citation:
        yield f"The study follows {plain(study.citation).removesuffix('.')}."
    held = sum(target.held_out for target in study.targets)
    verb = "fitted" if run.has_posterior else "set out to fit"
    yield (
        f"We {verb} {counted(len(study.priors), 'parameter')} to "
        f"{counted(len(study.targets) - held, 'target')}"
        + f", and held out {held:,} more for validation" * bool(held)
        + f", including all those dated after {study.fit_through}"
        * bool(held and study.fit_through is not None)
        + "."
    )
    if study.constraints:
        yield f"The priors were subject to {' and '.join(map(plain, study.constraints))}."
    if len(plans) > 1:
        cut = ", which gives a cut posterior (Plummer 2015)" * (study.settings.method != "abc")
        yield (
            f"The parameters were fitted in {len(plans)} stages, each starting from the posterior "
            f"of those before it{cut}."
        )


def _likelihood(run: Run) -> Iterator[str]:
    settings = run.study.settings
    fitted = [target for target in run.study.targets if not target.held_out]
    observed = "one run of the model"
    if settings.match == "expected" and (run.stored.method or settings.method) == "emulator":
        observed = "the model's expected value"
    elif settings.replicates > 1:
        observed = f"the mean of {settings.replicates} runs of the model"
    families = Counter(FAMILY_NAMES[target.likelihood] for target in fitted)
    shares = [f"{name} for {counted(count, 'target')}" for name, count in families.items()]
    kinds = listed(shares, len(shares)) if len(families) != 1 else next(iter(families))
    yield f"Each target was treated as an observation of {observed}."
    yield f"The likelihood was {' and '.join(kinds.rsplit(', ', 1))}."
    sampled = (each for each in fitted if each.n or each.counted)
    if wider := sum(bool(each.source_sd or each.relative_sd) for each in sampled):
        yield f"For {counted(wider, 'target')}, a reporting error was added to the sampling error."
    if assumed := sum(target.error_from == "default" for target in fitted):
        yield f"A default error was assumed for {counted(assumed, 'target')} that stated none."
    if censored := sum(x.censored and x.likelihood != "range" for x in fitted):
        yield f"We treated {counted(censored, 'value')}, known only within limits, as censored."
    if any(target.correlation for target in fitted):
        yield "The errors of a time series could be correlated between its years."
    if any(target.biased for target in fitted):
        yield (
            "A source that describes another population was given a bias term, or informed only "
            "the trend."
        )


def _inference(results: Results) -> Iterator[str]:
    """Name the steps that were taken, which a small budget or reuse can make fewer than planned."""
    run, steps = results.run, results.generations
    info = run.stored
    if reused := [each.as_data for each in info.reused if each.as_data]:
        yield (
            f"We reused {counted(sum(reused), 'simulation')} of the same model from "
            f"{counted(len(reused), 'earlier run')}."
        )
    if steps.empty:
        return
    generations, rounds = (_count(results, phase) for phase in ("abc", "emulator"))
    if generations:
        is_single = steps[steps["phase"] == "abc"]["stage"].is_unique
        yield f"We ran {generations.format('generation')} of {ABC_SMC}."
        if is_single:
            yield "A single generation amounts to a sample from the prior."
    if rounds:
        yield (
            f"We then ran {rounds.format('round')} of sequential synthetic likelihood (after Wood "
            "2010). In a round, a regression emulator of the mean and the covariance of the "
            "simulated statistics is fitted to all simulations so far, and its posterior guides "
            "the next simulations."
        )
        if (settings := run.study.settings).may_end_early:
            yield (
                "The rounds could end early once the emulator left no posterior mean with a "
                f"standard error above {settings.stop_within:g} posterior standard deviations."
            )
        if settings.most_simulations > settings.max_simulations:
            yield (
                f"After {settings.max_simulations:,} simulations they would go on only until the "
                f"posterior had converged, to a ceiling of {settings.most_simulations:,}."
            )
    elif info.method == "emulator":
        yield (
            "A regression emulator of the mean and the covariance of the simulated statistics was "
            "fitted once to these simulations, which gave a synthetic likelihood (after Wood 2010)."
        )
    yield from _posterior(run)


def _count(results: Results, phase: str) -> str:
    """Return a template such as "2 {}s" for the number of steps, or nothing if there were none."""
    steps = results.generations
    counts = (steps["phase"] == phase).groupby(steps["stage"]).sum()
    least, most = int(counts.min()), int(counts.max())
    number = f"{least} to {most}" if least < most else "one" if most == 1 else str(most)
    return f"{number} {{}}{'s' * (most > 1)}{' per stage' * (len(counts) > 1)}" if most else ""


def _posterior(run: Run) -> Iterator[str]:
    info = run.stored
    has_chains = any(each.get("r_hat") for each in info.sampling.values())
    weighted = "all simulations, each weighted by the targets' likelihood"
    how = {
        "emulator": "was sampled from the emulator's likelihood by sequential Monte Carlo (Del "
        "Moral et al. 2006)" + " and Hamiltonian Monte Carlo" * has_chains,
        "weighted": f"consists of {weighted} (Wilkinson 2013)",
        "adjusted": f"consists of {weighted} with a tolerance, and corrected by regression "
        "adjustment (Beaumont et al. 2002)",
        "abc": "is the last ABC-SMC population, with observation error added to each simulation "
        "(Wilkinson 2013) and no emulator or regression adjustment",
    }.get(str(info.method))
    if how and run.has_posterior:
        failed = [each for each in run.diagnostics if each.code == "emulator_fallback"]
        because = "The emulator failed its validation, so the" if failed else "The"
        yield f"{because if info.method != 'emulator' else 'The'} posterior {how}."


def _checks(results: Results) -> Iterator[str]:
    run, info = results.run, results.run.stored
    kind = "new simulation" if any(each.as_data for each in info.reused) else "simulation"
    yield (
        f"The calibration used {counted(info.simulations, kind)}, of which "
        f"{format(info.failures, ',') if info.failures else 'none'} failed."
    )
    if run.has_posterior and info.ess:
        r_hats = [r_hat for each in info.sampling.values() if (r_hat := each.get("r_hat"))]
        mixing = (
            f", and the largest R-hat was {max(r_hats):.2f} (Vehtari et al. 2021)" if r_hats else ""
        )
        least = "smallest " * bool(r_hats)
        yield f"The {least}effective sample size was {info.ess:,.0f}{mixing}."
    if draws := len(run.predictive):
        staged = len(run.study._plans) > 1
        each = "up to " * staged + counted(draws, "posterior predictive simulation")
        yield f"The fit was checked with {each}{' in each stage' * staged}."
    if run.has_posterior and info.trustworthy is False:
        is_complete = info.status == "complete"
        yield f"The calibration did not {'pass all its checks' if is_complete else 'finish'}."


def _software(run: Run) -> str:
    info = run.stored
    names = SOFTWARE | ({"numba": "Numba"} if run.study._model else {})
    others = [f"{name} {info.versions[x]}" for x, name in names.items() if x in info.versions]
    return plain(
        f"The software was cascadefit {info.versions.get('cascadefit', '(version unknown)')}"
        + f" ({', '.join(others)})" * bool(others)
        + f", with random seed {info.seed}"
        + " and the study's coarse settings (--quick)" * info.quick
        + "."
    )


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
                "from simulation noise by a Bayesian regression on the drawn values, with a random "
                "effect for the draw, and its interval includes that regression's uncertainty. "
                "An expected ratio is the ratio of such means."
            )
    if sensitivity := results.sensitivity and results.sensitivity.info:
        yield (
            f"For sensitivity, each parameter in turn was lowered and raised by "
            f"{sensitivity.change:.0%}, on {counted(sensitivity.draws, 'posterior draw')}."
        )
    yield "We report medians with equal-tailed 95% intervals."
