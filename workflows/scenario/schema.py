"""The keys of a scenarios file."""

from typing import Any

from pydantic import Field

from ..study.schema import TomlTable

BASE = "base"
MOST_DRAWS = 100_000
#: The columns that give the posterior of a mean over runs.
EXPECTED = ["expected_median", "expected_lower", "expected_upper"]


class ChangeTable(TomlTable):
    """Values that change together. Times are read later, once the model's step is known."""

    set: dict[str, Any] = {}
    multiply: dict[str, Any] = {}
    divide: dict[str, Any] = {}
    begins: Any = Field(None, alias="from")
    lasts: Any = Field(None, alias="for")
    ramp: Any = None
    cap: bool | None = None
    who: str | None = None
    share: Any = None
    action: str | None = None
    of: str | None = None
    men_a_year: Any = None
    coverage: Any = None
    within: Any = None
    ongoing: bool | None = None
    lasting: bool | None = None
    product: str | None = None
    add: dict[str, dict[str, Any]] = {}

    @property
    def has_values(self) -> bool:
        """Whether it changes values that the model has."""
        return bool(self.set or self.multiply or self.divide)


class ScenarioTable(ChangeTable):
    """`[base]` or one `[scenarios.NAME]`. Its times, `cap` and men are defaults for `changes`."""

    label: str = ""
    group: str = ""
    include: list[str] = []
    changes: list[ChangeTable] = []
    cost: Any = None
    yearly_cost: Any = None


class OutcomeTable(TomlTable):
    """An entry of `outcomes`."""

    statistic: str
    name: str | None = Field(None, pattern=r"^[A-Za-z0-9][\w.+-]{0,79}$")
    at: Any = None
    over: Any = None
    label: str = ""
    unit: str = ""


class GoalTable(TomlTable):
    """One `[goals.NAME]`."""

    statistic: str
    year: int | None = None
    label: str = ""
    at_least: float | None = Field(None, allow_inf_nan=False)
    at_most: float | None = Field(None, allow_inf_nan=False)
    reduction: float | None = Field(None, allow_inf_nan=False)
    since: int | None = None


class CostsTable(TomlTable):
    """The `[costs]` table."""

    discount_rate: float = Field(ge=0, lt=1)
    currency: str = ""
    hiv_test: Any = None
    prep_year: Any = None
    art_year: Any = None
    prices: dict[str, Any] = {}
    after_horizon: dict[str, Any] = {}
    effect: str | None = None
    willingness_to_pay: Any = []

    def resources(self) -> dict[str, Any]:
        """Return the prices that are given under keys of their own."""
        return self.model_dump(include={"hiv_test", "prep_year", "art_year"}, exclude_none=True)


class QalysTable(TomlTable):
    """The `[qalys]` table."""

    discount_rate: float | None = Field(None, ge=0, lt=1)
    utilities: dict[str, Any] = {}
    lost: dict[str, Any] = {}
    after_horizon: dict[str, Any] = {}


class SensitivityTable(TomlTable):
    """The `[sensitivity]` table."""

    parameters: list[str] = []
    outcome: str | None = None
    scenario: str = BASE
    change: float = Field(0.25, gt=0, lt=1)
    draws: int = Field(20, ge=1, le=MOST_DRAWS)
    burn_in: bool = False


class ScenariosFile(TomlTable):
    """A whole scenarios file."""

    draws: int = Field(100, ge=1, le=MOST_DRAWS)
    start: Any = None
    horizon: Any = None
    read_at: Any = None
    read_over: Any = "1 year"
    outcomes: list[Any] | None = None
    headline: list[str] = []
    real_population: Any = None
    grid: dict[str, Any] = {}
    groups: dict[str, str] = {}
    # The text of each user's process that the file names, which is put here as the file is read.
    code: dict[str, str] = Field({}, alias="code of added processes")
    amounts: dict[str, Any] = {}
    inputs: dict[str, Any] = {}
    goals: dict[str, GoalTable] = {}
    costs: CostsTable | None = None
    qalys: QalysTable | None = None
    base: ScenarioTable = ScenarioTable.model_validate({})
    scenarios: dict[str, ScenarioTable] = {}
    sensitivity: SensitivityTable = SensitivityTable.model_validate({})
