"""The chance that a pair uses a condom in an act."""

import numpy as np

from ..runtime.chance import derive, uniform
from ..runtime.compiling import Record, helper
from ..schema.attributes import TABLE, value_for
from ..state.flags import DIAGNOSED, ON_PREP
from ..state.pairs import identity
from ..state.world import World
from .regression import PREDICTOR, logistic, predict

MOST_HABITS = 8
_DISCLOSURE, _HABIT = range(2)

CONDOM_USE = np.dtype(  # Of one layer.
    [
        ("regression", PREDICTOR),
        ("leeway", "f8"),  # 0 if that alone gives the chance, and otherwise infinite.
        ("stream", "i8"),
        ("disclosure", "f8"),
        ("when_disclosed", "f8"),
        ("habits", "i8"),
        ("habit_limits", "f8", (MOST_HABITS,)),  # Cumulative shares.
        ("habit_use", "f8", (MOST_HABITS,)),
        ("insists", TABLE),
        ("compensates", TABLE),
    ],
    align=True,
)


@helper
def _lasting_draw(use: Record, pair: Record, purpose: int) -> float:
    """Return a draw that stays the same for as long as the partnership lasts."""
    return uniform(derive(derive(use.stream, pair.began_at), identity(pair)), purpose)


@helper
def is_disclosed(world: World, use: Record, pair: Record) -> bool:
    """Return whether a diagnosed man has told his partner.

    He may when they meet, and always does if he is diagnosed afterwards.
    """
    is_diagnosed = False
    for man in (pair.first, pair.second):
        if world.status[man] & DIAGNOSED:
            is_diagnosed = True
            if world.chart[man].diagnosed_at > pair.began_at:
                return True
    return is_diagnosed and _lasting_draw(use, pair, _DISCLOSURE) < use.disclosure


@helper
def chance_of_condom(world: World, use: Record, pair: Record) -> float:
    """Return the probability from the regression or the pair's habit, and then the men's own."""
    if use.habits:
        draw, habit = _lasting_draw(use, pair, _HABIT), 0
        for limit in range(use.habits - 1):
            habit += draw >= use.habit_limits[limit]
        chance = use.habit_use[habit]
    else:
        log_odds = predict(world, use.regression, pair)
        if use.when_disclosed:
            log_odds += use.when_disclosed * is_disclosed(world, use, pair)
        chance = logistic(log_odds)
    if not (use.insists.largest or use.compensates.largest):
        return chance
    compensation = 0.0
    for man in (pair.first, pair.second):
        chance += (1.0 - chance) * value_for(use.insists, world.men[man])
        if world.status[man] & ON_PREP:
            compensation = max(compensation, value_for(use.compensates, world.men[man]))
    return chance * (1.0 - compensation)


@helper
def bounds_on_log_odds(world: World, use: Record, pair: Record) -> tuple[float, float]:
    """Return the least and the most that the log odds of `chance_of_condom` can be."""
    log_odds = predict(world, use.regression, pair)
    return log_odds - use.leeway, log_odds + use.leeway
