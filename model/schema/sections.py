"""Small tables that several processes use."""

from typing import Self

from pydantic import model_validator

from ..runtime.compiling import Record, helper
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


class Parts(Section):
    """Shares of a whole, of which the last is left unwritten."""

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        shares = dict(self)
        if sum(shares.values()) > 1 + 1e-9:
            raise ValueError(f"{' and '.join(shares)} must sum to 1 at most")
        return self
