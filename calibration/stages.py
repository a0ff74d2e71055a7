"""One block of parameters with the targets that it is fitted to, and each block's budget."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..targets.target import Target
from .priors import Constraint, Prior, Space
from .settings import Settings

Simulator = Callable[[dict[str, float], int], dict[str, float]]

#: Parameter sets that a stage needs to give any posterior and check it.
LEAST_BUDGET = 25


@dataclass(frozen=True)
class Stage:
    """A block of parameters, fitted conditional on posterior draws of the earlier blocks.

    Attributes
    ----------
    priors
        This stage's own parameters.
    targets
        This stage's targets, held-out ones included.
    simulator
        Called with the parameters of this stage and of all earlier ones.
    check_simulator
        Used in place of `simulator` for the fresh simulations of the posterior. It may return
        more statistics, such as a trajectory as ``name@YEAR``.
    max_simulations
        This stage's part of the budget. Stages without one share what is left.
    inert
        Those of its parameters that cannot move a fitted target, as one that acts only after the
        data cannot. They keep their priors exactly, and cost the emulator nothing.
    watched
        The earlier stages' targets that its simulator measures just as theirs did.
    identity
        Names the simulator: two with the same identity give the same result for the same
        parameters and seed.
    constraints
        Those between its own parameters.
    """

    name: str
    priors: Mapping[str, Prior]
    targets: Sequence[Target]
    simulator: Simulator
    check_simulator: Simulator | None = None
    max_simulations: int | None = None
    inert: Sequence[str] = ()
    watched: Sequence[Target] = ()
    identity: str = ""
    constraints: Sequence[Constraint] = ()

    @property
    def fitted(self) -> list[Target]:
        """The targets that are not held out."""
        return [target for target in self.targets if not target.held_out]


def space_of(stages: Sequence[Stage]) -> Space:
    """Return the parameters of some stages together, in their order."""
    priors = {name: prior for stage in stages for name, prior in stage.priors.items()}
    return Space(priors, [each for stage in stages for each in stage.constraints])


def ceiling_of(stages: Sequence[Stage], settings: Settings) -> int | None:
    """Return the most simulations in all, if a stage may go on beyond its share of the budget."""
    is_free = any(stage.max_simulations is None for stage in stages)
    most = settings.most_simulations
    return most if is_free and most > settings.max_simulations else None


def share_budget(stages: Sequence[Stage], settings: Settings) -> list[int]:
    """Return the number of simulations that each stage may use.

    Raises
    ------
    InputError
        If a stage has nothing to fit, or too few simulations for any posterior.
    """
    total, least = settings.max_simulations, LEAST_BUDGET * settings.replicates
    for stage in stages:
        if not stage.priors:
            raise InputError(f"Stage '{stage.name}' has no parameter. Give it one under [priors].")
        if not stage.fitted:
            raise InputError(
                f"Stage '{stage.name}' has no target to fit. Give it one that is not held out."
            )
        if stage.max_simulations is not None and stage.max_simulations < least:
            raise InputError(f"Stage '{stage.name}': max_simulations must be at least {least}.")
    if total < least * len(stages):
        raise InputError(
            f"No posterior can be had from {total} simulations. "
            f"Raise max_simulations to at least {least * len(stages)}."
        )

    # Every stage gets the least; what follows shares out the rest.
    spare = total - least * len(stages)
    sizes = [len(stage.priors) + 2 for stage in stages]
    asked = {i: s.max_simulations - least for i, s in enumerate(stages) if s.max_simulations}
    free = [i for i in range(len(stages)) if i not in asked]
    # Stages that name a budget may not starve the others when the total is small.
    room = spare - sum(spare * sizes[i] // sum(sizes) for i in free) * 3 // 4
    wanted = sum(asked.values())
    extra = {i: n if wanted <= room else n * room // wanted for i, n in asked.items()}
    left = spare - sum(extra.values())
    extra |= {i: left * sizes[i] // sum(sizes[j] for j in free) for i in free}
    return [least + extra[i] for i in range(len(stages))]
