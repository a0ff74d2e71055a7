"""A duration that differs from man to man, evenly between two limits."""

from typing import Self

from pydantic import model_validator

from .compiling import Record, helper
from .parameters import Duration, Section


class Span(Section):
    """The limits of a uniformly distributed duration. Equal limits fix it."""

    shortest: Duration
    longest: Duration

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.longest < self.shortest:
            raise ValueError("longest must be at least as long as shortest")
        return self


@helper
def within(span: Record, chance: float) -> float:
    """Return the duration, in steps, at quantile `chance` of a packed span."""
    return span.shortest + chance * (span.longest - span.shortest)
