"""Selecting men by a text such as ``black and age < 35 and out_of_care``.

The text is parsed by this grammar, and nothing in it is ever run as code::

    selection  = part {"and" part} | part {"or" part}
    part       = "not" part | "(" selection ")" | comparison | word
    comparison = [number sign] quantity [sign number] | attribute ("=" | "!=") level
"""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...errors import suggestion
from ..runtime.compiling import Array
from ..schema.attributes import Attribute
from ..schema.model import Model
from ..state.flags import ACUTE, AIDS, ALIVE, DIAGNOSED, HIV, ON_ART, ON_PREP, PREP_INDICATED
from ..state.state import State
from ..state.world import SUPPRESSED_VIRAL_LOAD

Values = Callable[[State], Array]  # A value for the man in every slot.

_SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
}
_TOKEN = re.compile(r"[<>=!]+|[\w.+-]+|\S")
_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)
_RESERVED = ("and", "or", "not")
_MOST_TOKENS = 200
_EXAMPLE = 'like "black and age < 35 and out_of_care"'
_UNCLEAR = {
    "undiagnosed": "Write undiagnosed_hiv for men who have HIV and do not know it, or "
    "'not diagnosed' for all men without a diagnosis.",
    "hiv": "Write hiv_positive, hiv_negative or diagnosed.",
}


class Term(NamedTuple):
    """What a word stands for: whether each man is so or, if `is_quantity`, his number."""

    of: Values
    is_quantity: bool = False


@dataclass(frozen=True)
class Selection:
    """A parsed selection, with the `words` that it uses, those of its subgroups included."""

    condition: Values
    words: frozenset[str]

    def of(self, sim: State) -> Array:
        """Return whether each slot holds a living man who is selected."""
        return self.condition(sim) & (sim.world.status & ALIVE != 0)


class Search:
    """A selection that a process uses in a run, which remembers whether it ever found a man."""

    _UNUSED, _EMPTY, _FOUND = range(3)
    _SUFFIX = " has found men"

    def __init__(self, sim: State, name: str, text: str) -> None:
        self.selection, self._sim = parse_selection(text, sim.config), sim
        self._result = sim.store.array(name + self._SUFFIX, np.uint8, (1,))

    def men(self, among: Array | bool = True) -> Array:
        """Return the slots of the men who are selected now, of those whom a mask allows."""
        men = np.flatnonzero(self.selection.of(self._sim) & among)
        self._result[0] = max(self._result[0], self._FOUND if len(men) else self._EMPTY)
        return men

    @classmethod
    def count_empty(cls, sim: State) -> int:
        """Return how many of a run's searches have been used and have never found anyone."""
        results = (each for name, each in sim.store.arrays.items() if name.endswith(cls._SUFFIX))
        return sum(int(each[0] == cls._EMPTY) for each in results)


def with_flags(flags: int, without: int = 0) -> Term:
    """Return the term for the men who have all of `flags` and none of `without`."""
    return Term(lambda sim: sim.world.status & (flags | without) == flags)


def is_suppressed(sim: State) -> Array:
    """Return whether each man is diagnosed and has a suppressed viral load."""
    known = sim.world.status & DIAGNOSED > 0
    return known & (sim.world.viral_load <= SUPPRESSED_VIRAL_LOAD + 1e-6)


def terms_of(config: Model) -> dict[str, Term]:
    """Return the words of a model, other than its subgroups and the levels of its attributes."""
    year = config.steps_per_year

    def since_sti(sim: State) -> Array:
        return sim.now - sim.world.chart["sti_treated_at"]

    terms = {
        "everyone": with_flags(0),
        "age": Term(lambda sim: (sim.now - sim.world.men["born_at"]) // year, True),
        "hiv_positive": with_flags(HIV),
        "hiv_negative": with_flags(0, HIV),
        "acute_hiv": with_flags(ACUTE),
        "aids": with_flags(AIDS),
        "diagnosed": with_flags(DIAGNOSED),
        "undiagnosed_hiv": with_flags(HIV, DIAGNOSED),
        "in_care": with_flags(ON_ART),
        "out_of_care": with_flags(DIAGNOSED, ON_ART),
        "on_art": with_flags(ON_ART),
        "suppressed": Term(is_suppressed),
        "on_prep": with_flags(ON_PREP),
    }
    if config.providers("prep_indications"):
        terms["prep_indicated"] = with_flags(PREP_INDICATED)
    if config.providers("sti"):
        terms["recent_sti"] = Term(lambda sim: since_sti(sim) < year)
        terms["months_since_sti"] = Term(lambda sim: since_sti(sim) * (12 / year), True)
    for name, process in config.classes.items():
        terms |= process.selection_terms(name, config)
    return terms


def parse_selection(text: str, config: Model, groups: Mapping[str, str] | None = None) -> Selection:
    """Parse a selection that may name `groups`, by default the model's. Raises ValueError."""
    parser = _Parser(text, config, config.subgroups if groups is None else groups)
    return Selection(parser.whole(), frozenset(parser.words))


def selection_problems(key: str, text: str, config: Model) -> Iterable[str]:
    """Yield what is wrong with the selection under a key, for a process's `check`."""
    try:
        parse_selection(text, config)
    except ValueError as error:
        yield f"{key}: {error}"


def is_free_name(name: str, config: Model) -> bool:
    """Return whether a name means nothing yet in a selection."""
    levels = (level for each in config.attributes.values() for level in each.levels)
    taken = (*_RESERVED, *terms_of(config), *config.attributes, *levels)
    return name.lower() not in map(str.lower, taken)


class _Parser:
    def __init__(self, text: str, config: Model, groups: Mapping[str, str]) -> None:
        self._text, self._config, self._groups = text, config, groups
        self._terms = terms_of(config)
        self._tokens = _TOKEN.findall(text.replace("≤", "<=").replace("≥", ">="))
        self.words: set[str] = set()

    def whole(self) -> Values:
        if not 0 < len(self._tokens) <= _MOST_TOKENS:
            raise ValueError(f"give a selection of up to {_MOST_TOKENS} words, {_EXAMPLE}.")
        condition = self._selection()
        if self._tokens:
            raise self._out_of_place("'and' or 'or'")
        return condition

    def _error(self, message: str) -> ValueError:
        return ValueError(f'in "{self._text}", {message}')

    def _out_of_place(self, expected: str) -> ValueError:
        found = f"'{self._tokens[0]}'" if self._tokens else "the end"
        return self._error(f"{expected} must come before {found}. Write it {_EXAMPLE}.")

    def _next(self) -> str:
        return self._tokens[0].lower() if self._tokens else ""

    def _selection(self) -> Values:
        parts, joins = [self._part()], set()
        while self._next() in ("and", "or"):
            joins.add(self._tokens.pop(0).lower())
            parts.append(self._part())
        if len(joins) > 1:
            raise self._error(
                "'and' with 'or' can be read in two ways. Add brackets, as in "
                '"(black or hispanic) and age < 35".'
            )
        join = operator.or_ if "or" in joins else operator.and_
        return lambda sim: reduce(join, (part(sim) for part in parts))

    def _part(self) -> Values:
        if self._next() == "not":
            self._tokens.pop(0)
            opposite = self._part()
            return lambda sim: ~opposite(sim)
        if self._next() == "(":
            self._tokens.pop(0)
            inner = self._selection()
            if self._next() != ")":
                raise self._out_of_place("')'")
            self._tokens.pop(0)
            return inner
        if not re.match(r"\w", self._next()) or self._next() in _RESERVED:
            raise self._out_of_place("a condition")
        chain = [self._tokens.pop(0)]
        while self._next() in _SIGNS and len(self._tokens) > 1:
            chain += [self._tokens.pop(0), self._tokens.pop(0)]
        return self._comparison(chain) if chain[1:] else self._word(chain[0])

    def _word(self, word: str) -> Values:
        if group := _spelt(word, self._groups):
            above = dict(list(self._groups.items())[: list(self._groups).index(group)])
            selection = parse_selection(self._groups[group], self._config, above)
            self.words |= selection.words
            return selection.condition
        if name := _spelt(word, self._terms):
            if self._terms[name].is_quantity:
                raise self._error(f"{name} is a number. Compare it with one, as in {name} >= 2.")
            self.words.add(name)
            return self._terms[name].of
        attributes = self._config.attributes.values()
        having = [each for each in attributes if _spelt(word, each.levels)]
        if not having:
            levels = (level for each in attributes for level in each.levels)
            known = [*self._groups, *self._terms, *levels]
            hint = _UNCLEAR.get(word.lower()) or suggestion(word.lower(), known)
            raise self._error(f"'{word}' does not describe men in this model. {hint}")
        if len(having) > 1 and not having[0].first_ages:  # The same ages are the same men.
            choices = " or ".join(f"{each.name} = {word}" for each in having)
            raise self._error(f"'{word}' is a level of several attributes. Write {choices}.")
        return self._level(having[0], word)

    def _level(self, attribute: Attribute, word: str) -> Values:
        if (level := _spelt(word, attribute.levels)) is None:
            hint = f"Choose from {', '.join(attribute.levels)}."
            if attribute.first_ages:
                hint = "For any other ages, write 18 <= age < 30."
            raise self._error(f"{attribute.name} has no level '{word}'. {hint}")
        number = attribute.levels.index(level)
        return lambda sim: sim.world.men["level"][:, attribute.index] == number

    def _comparison(self, chain: list[str]) -> Values:
        operands, signs = chain[::2], chain[1::2]
        attribute = _spelt(chain[0], self._config.attributes)
        is_level = attribute and (attribute != "age" or not _NUMBER.fullmatch(chain[2]))
        if attribute and is_level and signs in (["="], ["=="], ["!="]):
            same = self._level(self._config.attributes[attribute], chain[2])
            return same if signs != ["!="] else lambda sim: ~same(sim)
        named = [each for each in operands if not _NUMBER.fullmatch(each)]
        if len(named) != 1 or (len(operands) > 2 and operands[1:-1] != named):
            raise self._error(f"write '{' '.join(chain)}' like age < 35, or 25 <= age < 35.")
        quantities = [name for name, term in self._terms.items() if term.is_quantity]
        if (name := _spelt(named[0], quantities)) is None:
            hint = suggestion(named[0], quantities)
            raise self._error(f"'{named[0]}' is not a number that men have in this model. {hint}")
        self.words.add(name)
        quantity = self._terms[name].of

        def holds(sim: State) -> Array:
            values = [quantity(sim) if each in named else float(each) for each in operands]
            results = (_SIGNS[sign](*values[at : at + 2]) for at, sign in enumerate(signs))
            return reduce(np.logical_and, results)

        return holds


def _spelt(word: str, names: Iterable[str]) -> str | None:
    """Return the name that a word is, in capitals or not."""
    return next((name for name in names if name.lower() == word.lower()), None)
