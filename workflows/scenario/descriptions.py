"""What ``scenarios.json`` and ``sensitivity.json`` say of the tables beside them.

The commands write these and the report reads them. A key that an earlier release did not write has
its default.
"""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from ..wording import POINTS, Quantity, plain, words

Line = Annotated[str, AfterValidator(plain)]
_DIFFERENCE = re.compile(r"_difference(\.|$)")

#: Among the notes of results from such a posterior.
NOT_FINAL = "The calibration is not final: these draws are from its best so far."


class Named(BaseModel):
    """An entry of a table by name. It is saved under its `name`, and given it when read."""

    name: str = Field(default="", exclude=True)
    label: Line = ""


class OutcomeInfo(Named):
    """A result of each scenario. `null` is its value for no effect, if it compares with base."""

    unit: Line = ""
    kind: str = ""
    paired: bool = False
    null: int | float | None = None

    @property
    def quantity(self) -> Quantity:
        """How to show it."""
        as_share = POINTS if _DIFFERENCE.search(self.name) else "%"
        unit = as_share if self.kind == "share" else self.unit
        return Quantity(self.label or words(self.name), unit)


class GoalInfo(OutcomeInfo):
    """A goal in words, and the outcome that must be at least or at most some level."""

    goal: Line
    is_floor: bool


class ScenarioInfo(Named):
    """A scenario's words, its years from the start, and the distributions that it draws from."""

    group: Line = ""
    begins: float | None = None
    ends: float | None = None
    changes: list[Line] = []
    drawn: list[str] = []


class CostsInfo(BaseModel):
    """How scenarios were valued: `prices` by their words, and the `effect` that is bought."""

    discount_rate: float = 0
    currency: Line = ""
    prices: dict[Line, float | None] = {}
    cases: Line = "HIV infections"
    effect: Line = ""
    unit_of_effect: Line = ""
    willingness_to_pay: list[float] = []
    beyond_horizon: Line = (
        "The cost of a programme, and all that follows the horizon, are left out."
    )
    assumptions: list[Line] = []


class PlaceInfo(BaseModel):
    """What makes the counts those of the place, their prices, and those that are given by year."""

    basis: Literal["real_size", "real_population", "simulated", "own_simulator"] = "simulated"
    at_risk: int | float | None = None
    costs: CostsInfo | None = None
    yearly: dict[str, OutcomeInfo] = {}


class MoreDraws(BaseModel):
    """Why the draws are too few, if they are, and the command's options for more."""

    why: Line = ""
    options: list[Line] = []


class ScenariosInfo(BaseModel):
    """``scenarios.json``."""

    draws: int
    runs: int | None = None
    seed: int | None = None
    failed_draws: int = 0
    start_year: float | None = None
    horizon: float
    read_at: float
    headline: list[str]
    notes: list[str] = []
    scenarios: dict[str, ScenarioInfo]
    outcomes: dict[str, OutcomeInfo]
    place: PlaceInfo = PlaceInfo()
    goals: dict[str, GoalInfo] = {}
    groups: dict[str, Line] = {}
    inputs: dict[Line, str] = {}
    more_draws: MoreDraws = MoreDraws()


class SensitivityInfo(OutcomeInfo):
    """``sensitivity.json``: an outcome, under one-way changes by the fraction `change`."""

    outcome: str
    scenario: str
    change: float
    burn_in: bool = False
    draws: int
    driver_draws: int | None = None
    seed: int | None = None
    notes: list[Line] = []
