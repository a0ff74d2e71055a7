"""The keys of study.toml."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WrapValidator,
    model_validator,
)

from ...errors import InputError
from ...targets.errors.families import TAKEN_BY, family_of

FORMAT_VERSION = 1
MAX_SEED = 2**63 - 1
MAX_STAGES = 20

Text = Annotated[str, Field(min_length=1)]
#: Lets a table through in place of a number, to be read as a prior.
OR_PRIOR = WrapValidator(lambda value, number: value if isinstance(value, dict) else number(value))
Patterns = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class TomlTable(BaseModel):
    """A TOML table: no unknown keys, and no text taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True)


class StageChanges(TomlTable):
    """What `[quick.stages.NAME]` may change."""

    years: float | None = Field(default=None, ge=1, le=500, allow_inf_nan=False)
    max_simulations: int | None = Field(default=None, ge=1)


class StageTable(StageChanges):
    """One `[[stages]]` table."""

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")
    parameters: list[str] = []
    targets: list[str] = []


def _family(text: str) -> str:
    try:
        return family_of(text)
    except InputError as error:
        raise ValueError(str(error)) from None


class ErrorsTable(TomlTable):
    """One `[[errors]]` table: the errors of the series that its patterns choose.

    Attributes
    ----------
    measure, describes, source
        A pattern or a list of them, for the target's name or for that column. Left out, any.
    likelihood, dispersion, degrees_of_freedom
        The family of the rows that name none, a negative binomial's dispersion, and the degrees
        of freedom of Student's t. A row with a named family gets no default error.
    sd, relative_sd
        The source's error, in the target's unit or as a share of its value. Sampling error is
        added. A row that states an sd or an interval keeps it. Either, or `dispersion`, may be a
        prior, and is then fitted.
    correlation
        Between the source's errors in any two years.
    half_life
        The years between two values that halve that correlation. Left out, it does not fade.
    discrepancy, relative_discrepancy
        The sd of the yearly change in the gap between the model and the series. It sets the
        correlation, and `sd` or `relative_sd` is then the yearly scatter alone.
    outlier_sd
        In a series with a discrepancy, a year that lies more than this many sd from what the
        others predict gets a wide error. 0 finds none.
    bias, relative_bias
        The sd of the series' shared bias: of a shift in the target's unit, or of a factor's log.
    trend_only
        Whether the bias may have any size, so that the series informs the trend alone.
    """

    measure: Patterns = []
    describes: Patterns = []
    source: Patterns = []
    likelihood: Annotated[str, AfterValidator(_family)] | None = None
    dispersion: Annotated[float | None, Field(gt=0, le=1e100), OR_PRIOR] = None
    degrees_of_freedom: float | None = Field(None, gt=0, le=1e100)
    sd: Annotated[float | None, Field(ge=0, le=1e100), OR_PRIOR] = None
    relative_sd: Annotated[float | None, Field(ge=0, le=1), OR_PRIOR] = None
    correlation: float | None = Field(None, ge=0, le=0.999)
    half_life: float | None = Field(None, gt=0, allow_inf_nan=False)
    discrepancy: float | None = Field(None, ge=0, le=1e100)
    relative_discrepancy: float | None = Field(None, ge=0, le=1)
    outlier_sd: float | None = Field(None, ge=0, le=1e100)
    bias: float | None = Field(None, ge=0, le=1e100)
    relative_bias: float | None = Field(None, ge=0, le=3)
    trend_only: bool | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not False}
        for rivals in (
            {"sd", "relative_sd"},
            {"bias", "relative_bias", "trend_only"},
            {"correlation", "discrepancy", "relative_discrepancy"},
        ):
            if len(both := sorted(given & rivals)) > 1:
                raise ValueError(f"give either {both[0]} or {both[1]}, not both.")
        for key in given & TAKEN_BY.keys():
            if self.likelihood not in (None, TAKEN_BY[key]):
                raise ValueError(f"{key} is of the likelihood {TAKEN_BY[key]}. Take it out.")
        if self.model_fields_set <= {"measure", "describes", "source"}:
            raise ValueError("it sets nothing. Add a key such as relative_sd or trend_only.")
        return self


class SeriesTable(TomlTable):
    """One `[[series]]` table: a series that the study expects, and what only that `informs`."""

    measure: Patterns = Field(min_length=1)
    label: Text
    informs: Text


class QuickTable(TomlTable):
    """The `[quick]` table."""

    set: dict[str, Any] = {}
    calibration: dict[str, Any] = {}
    stages: dict[str, StageChanges] = {}
    scenarios: dict[str, Any] = {}


class StudyFile(TomlTable):
    """One study.toml, before it is merged over the study that it extends."""

    format_version: int = Field(FORMAT_VERSION, ge=1)
    title: str = ""
    description: str = ""
    citation: str = ""
    extends: Text | None = None
    model: Text | None = None
    simulator: Any = None
    files: list[str] = []
    targets: Any = None
    errors: list[ErrorsTable] = Field([], max_length=200)
    series: list[SeriesTable] = Field([], max_length=200)
    other_races: str = ""
    scenarios: str = ""
    seed: int = Field(1, ge=0, le=MAX_SEED)
    set: dict[str, Any] = {}
    from_targets: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    constraints: Patterns = Field([], max_length=200)
    calibration: dict[str, Any] = {}
    cluster: dict[str, Any] = {}
    stages: list[StageTable] = Field([], max_length=MAX_STAGES)
    quick: QuickTable = QuickTable()
