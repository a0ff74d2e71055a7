"""A study, resolved: everything that a calibration needs, and no reference to any file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...calibration.execution import ClusterSettings
from ...calibration.priors import Prior, Space, parse_constraint, stored_priors
from ...calibration.settings import Settings
from ...calibration.stages import Stage
from ...diagnostic import Diagnostic, as_line, from_line
from ...errors import InputError
from ...targets import Target
from ..arguments import as_integer
from .identity import Identity, by_path, installed_code, saved_code
from .own import OwnSimulator, ScriptSimulator, from_saved
from .schema import FORMAT_VERSION, StageTable
from .simulators import NumbersOnly, Simulate, Tie, TiedSimulator, paths_set_by, tied_values
from .user_code import check_importable

if TYPE_CHECKING:
    from ...model import ModelConfig

YEARS_AHEAD = 5
_ORDINARY_RUNS = {"reduce_noise": False}  # What a study had if it was saved without that setting.
PLAIN_FIELDS = (
    "name",
    "title",
    "description",
    "citation",
    "quick",
    "seed",
    "years",
    "labels",
    "scenarios",
)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A model or a simulator with its priors, targets and settings. Get one from `load_study`.

    Attributes
    ----------
    priors, targets
        What is fitted, and to what. A parameter of a joint prior has its marginal distribution.
    constraints
        Inequalities between the parameters, outside which the prior is zero.
    labels
        The label of each parameter, with its unit, and of each target, by name.
    diagnostics
        The notes and warnings from reading the study, each with its `severity`.
    settings, cluster
        The `[calibration]` and `[cluster]` tables.
    scenarios
        The contents of the scenarios file; empty without one.
    years
        The length of the model's run in the last stage; None for a user's simulator.
    fit_through
        The year after which every target is held out, if one was given.
    """

    name: str
    title: str
    description: str
    citation: str
    quick: bool
    seed: int
    priors: dict[str, Prior] = field(repr=False)
    targets: list[Target] = field(repr=False)
    labels: dict[str, str] = field(repr=False)
    diagnostics: list[Diagnostic] = field(repr=False, compare=False)
    settings: Settings = field(repr=False)
    cluster: ClusterSettings = field(repr=False)
    scenarios: dict[str, Any] = field(repr=False)
    years: float | None
    fit_through: float | None = None
    constraints: tuple[str, ...] = field(default=(), repr=False)
    _plans: list[StageTable] = field(repr=False)
    _ties: dict[str, tuple[Tie, ...]] = field(repr=False)
    _constants: dict[str, float] = field(repr=False)
    _model: dict[str, Any] | None = field(repr=False)
    _simulator: OwnSimulator | None = field(repr=False)
    _fixed: tuple[str, ...] = field(default=(), repr=False, compare=False)  # By --set. Not saved.
    # Nor are the simulator's folder, and the paths of what only the study reads.
    _folder: Path | None = field(default=None, repr=False, compare=False)
    _inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False)
    _all_normal: bool = field(default=False, repr=False, compare=False)  # As 0.2 stored targets.

    @property
    def notes(self) -> list[str]:
        """The `diagnostics` as sentences. Show them to the user."""
        return [as_line(each) for each in self.diagnostics]

    @cached_property
    def model(self) -> ModelConfig | None:
        """The model's configuration; None for a user's simulator. Runs a user's processes' code."""
        if self._model is None:
            return None
        from ...model import ModelConfig

        return ModelConfig.from_mapping(self._model["raw"], "model.toml", self._model["code"])

    @cached_property
    def _space(self) -> Space:
        """All the parameters, with their priors and constraints."""
        parsed = [parse_constraint(each, self.priors, "constraints") for each in self.constraints]
        return Space(self.priors, parsed)

    @property
    def _reduced_noise(self) -> bool:
        """Whether the model's draws are balanced, which suits only a fit to expected values."""
        settings = self.settings
        fits_means = settings.match == "expected" and settings.method == "emulator"
        return self._model is not None and fits_means and settings.reduce_noise

    def model_values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Return the values, by path, that a draw of the priors sets."""
        return tied_values(parameters, self._ties)

    def stages(self) -> list[Stage]:
        """Return the stages to calibrate, with simulators that are ready to go to workers."""
        if not self.priors:
            raise InputError(f"{self.name}: there is nothing to fit. Add [priors] to study.toml.")
        if all(target.held_out for target in self.targets):
            raise InputError(
                f"{self.name}: there is no target to fit. Give `targets`, in study.toml or as an "
                "argument, with at least one target that is not held out."
            )
        by_name = {target.name: target for target in self.targets}
        *earlier, last = self._plans
        watched = [
            by_name[name]
            for plan in earlier
            for name in plan.targets
            if plan.years == last.years or by_name[name].year is not None
        ]
        stages = []
        for position, plan in enumerate(self._plans):
            # A stage's parameters can move an earlier stage's statistics, so measure those too.
            statistics = [name for each in self._plans[: position + 1] for name in each.targets]
            stages.append(
                Stage(
                    name=plan.name,
                    priors={name: self.priors[name] for name in plan.parameters},
                    targets=[by_name[name] for name in plan.targets],
                    simulator=self._simulate(statistics, plan.years, trajectories=False),
                    check_simulator=self._simulate(statistics, plan.years, trajectories=True)
                    if self._model
                    else None,
                    max_simulations=plan.max_simulations,
                    inert=self._acting_after(plan),
                    watched=watched if plan is last else [],
                    constraints=[
                        x for x in self._space.constraints if x.names[0] in plan.parameters
                    ],
                    identity=self._identity(position).digest,
                )
            )
        return stages

    def _identity(self, stage: int = -1) -> Identity:
        """Return the identity of a stage's simulator, without running any of the user's code."""
        plans = self._plans[: stage + 1 or None]
        ties = {name: self._ties_of(name) for plan in plans for name in plan.parameters}
        if self._model:
            code, values = self._model["code"], dict(by_path(self._model["raw"]))
        else:
            assert self._simulator is not None
            code, values = saved_code(asdict(self._simulator)), dict(by_path(self._defaults))
        drawn = {path: values.pop(path, None) for path in paths_set_by(ties, ties)}
        units = {
            path: x.lstrip("0123456789.e+- ") for path, x in drawn.items() if isinstance(x, str)
        }
        years = plans[-1].years or values.get("time.years")
        installed = installed_code(self._simulator)
        return Identity(
            code, installed, values, ties, units, years and float(years), self._reduced_noise
        )

    def _ties_of(self, name: str) -> tuple[Tie, ...]:
        return self._ties.get(name, (Tie(name),))

    @property
    def _defaults(self) -> dict[str, float]:
        """What a user's simulator gets unless a parameter sets it: `[set]`, and the medians."""
        return self._constants | self.model_values(self._space.centre())

    def _acting_after(self, plan: StageTable) -> list[str]:
        """Return a stage's parameters that act only after its last fitted target."""
        model = self.model
        if model is None or not model.trends:
            return []
        end = model.first_year - 1 + (plan.years or model.years)
        fitted = (each for each in self.targets if each.name in plan.targets and not each.held_out)
        last = max((each.year or end for each in fitted), default=end)
        later = []
        for name, trend in model.trends.items():
            knots = trend.used_knots(model.data_until)
            # Each acts only after the knot before it, and the surprise after the last.
            acting = [f"knots.{key}" for key in list(knots)[1:]] + ["surprise"]
            pairs = zip(acting, knots.values(), strict=False)
            later += [f"trends.{name}.{x}" for x, year in pairs if year >= last + trend.every // 2]
            later += [f"trends.{name}.amount"] * ((trend.begins or 0) >= last + 1)
        found = [name for name in plan.parameters if name in later and name not in self._ties]
        return found if len(found) < len(plan.parameters) else []

    def own_simulator(self) -> TiedSimulator:
        """Return the user's own simulator. A parameter left out is its prior's median."""
        if self._simulator is None:
            raise InputError(f"{self.name} runs the built-in model, not a function of its own.")
        if isinstance(self._simulator, ScriptSimulator):
            check_importable(self._simulator)
        simulator = NumbersOnly(self._simulator, tuple(target.name for target in self.targets))
        integers = tuple(
            tie.path
            for name, prior in self.priors.items()
            for tie in self._ties_of(name)
            if prior.integer and tie.factor.is_integer() and not tie.odds
        )
        return TiedSimulator(simulator, self._ties, self._defaults, integers)

    def _with_later_years(self, statistics: list[str], years: float | None) -> list[str]:
        """Add each series' other years within the run, so that its simulations can be reused.

        Those are the years in which any target is dated, and the next few.
        """
        assert self.model is not None
        dated = [each for each in self.targets if each.year and each.name in statistics]
        dates = {int(each.year or 0) for each in dated}
        end = self.model.first_year - 1 + int(years or self.model.years)
        dates |= set(
            range(max(dates, default=end), min(max(dates, default=end) + YEARS_AHEAD, end) + 1)
        )
        series = dict.fromkeys(each.series for each in dated)
        return list(
            dict.fromkeys([*statistics, *(f"{x}@{year}" for x in series for year in sorted(dates))])
        )

    def _simulate(self, statistics: list[str], years: float | None, trajectories: bool) -> Simulate:
        if self.model is None:
            return self.own_simulator()
        from ...model import Simulator

        statistics = statistics if trajectories else self._with_later_years(statistics, years)
        simulator = Simulator(self.model, statistics, years, trajectories, self._reduced_noise)
        simulator.prepare()
        return TiedSimulator(simulator, self._ties, {})

    def to_dict(self) -> dict[str, Any]:
        """Return the study as plain data for JSON, complete with the user's code."""
        return {
            "format_version": FORMAT_VERSION,
            **{key: getattr(self, key) for key in PLAIN_FIELDS},
            "notes": self.notes,
            "note_codes": [each.code for each in self.diagnostics],
            "fit_through": self.fit_through,
            "priors": {name: prior.to_dict() for name, prior in self.priors.items()},
            "ties": {name: [tie.to_dict() for tie in ties] for name, ties in self._ties.items()},
            "constants": self._constants,
            **({"constraints": list(self.constraints)} if self.constraints else {}),
            "targets": [asdict(target) for target in self.targets],
            "calibration": self.settings.model_dump(mode="json"),
            "cluster": self.cluster.model_dump(mode="json"),
            "stages": [plan.model_dump() for plan in self._plans],
            "model": self._model,
            "simulator": asdict(self._simulator) if self._simulator else None,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Study:
        """Rebuild a study from `to_dict`, without running any of the user's code."""
        try:
            if saved["format_version"] > FORMAT_VERSION:
                raise InputError("The study was saved by a newer cascadefit. Upgrade cascadefit.")
            codes = iter(saved.get("note_codes", ()))
            return cls(
                **{key: saved[key] for key in PLAIN_FIELDS},
                diagnostics=[
                    replace(from_line(x), code=next(codes, "input")) for x in saved["notes"]
                ],
                fit_through=saved.get("fit_through"),
                constraints=tuple(saved.get("constraints", ())),
                priors=stored_priors(saved["priors"]),
                targets=[Target(**target) for target in saved["targets"]],
                settings=Settings.model_validate(_ORDINARY_RUNS | saved["calibration"]),
                cluster=ClusterSettings.model_validate(saved["cluster"]),
                _plans=[StageTable(**plan) for plan in saved["stages"]],
                _ties={
                    name: tuple(map(Tie.from_dict, ties)) for name, ties in saved["ties"].items()
                },
                _all_normal=any("likelihood" not in target for target in saved["targets"]),
                _constants=saved["constants"],
                _model=saved["model"],
                _simulator=from_saved(saved["simulator"]) if saved["simulator"] else None,
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The saved study is damaged ({type(error).__name__}: {error})."
            ) from None


def with_budget(study: Study, max_simulations: int | None) -> Study:
    """Return the study with another budget, if one is given. It is spent in full."""
    if max_simulations is None:
        return study
    budget = as_integer(max_simulations, "--max-simulations")
    in_full = {"max_simulations": budget, "stop_within": None, "ceiling": None}
    return replace(study, settings=study.settings.model_copy(update=in_full))
