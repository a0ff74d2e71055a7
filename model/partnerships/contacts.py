"""One sexual contact a step in every partnership, with or without a condom."""

import numpy as np

from ..process import SteplessProcess, provider_of
from ..runtime.chance import stream_key
from ..schema.attributes import Table
from ..schema.parameters import Probability, Section, default
from ..schema.sections import Parts
from ..state.world import NEVER
from .acts import BEHAVIOUR
from .exposure import open_sex


class Habits(Parts):
    """The shares of partnerships that use condoms always and sometimes. The rest never do."""

    always: Probability
    """The share of partnerships that use a condom in every act."""
    sometimes: Probability
    """The share of partnerships that use one in some acts."""


class Contacts(SteplessProcess):
    """Exactly one act a step in every partnership, with a condom by the pair's lasting habit.

    Two versatile men are equally likely to take either position. Every infection sees the same act.
    After Kasaie et al. (2019), appendix 1.3 and 1.5.
    """

    class Parameters(Section):
        stable_condoms: Habits
        """In lasting partnerships."""
        casual_condoms: Habits
        """In those of one step."""
        sometimes: Probability = default(0.5)
        """The chance of a condom in a partnership that sometimes uses one."""
        condoms_on_prep: Probability = default(1)
        """Multiplies the chance of a condom if either man takes PrEP."""

    needs = ("layers",)
    provides = ("acts",)

    def connect(self) -> None:
        super().connect()
        params, layers = self.parameters, self.sim.config.layers(self.name, "layers")
        rules = np.zeros(len(layers), BEHAVIOUR)
        rules["is_one_act"] = rules["most_acts"] = 1
        for use, lasts in zip(rules["condom"], layers.values(), strict=True):
            habits = params.stable_condoms if lasts else params.casual_condoms
            use["stream"], use["habits"] = stream_key(self.stream, "partnerships"), 3
            use["habit_limits"][:2] = habits.always, habits.always + habits.sometimes
            use["habit_use"][:2] = 1, params.sometimes
            Table((), np.array(1 - params.condoms_on_prep), None).pack_into(use["compensates"])
        settings = {"stream": self.stream, "even_positions": True, "bounded_for": -NEVER}
        self.sex = open_sex(provider_of(self, "layers"), rules, **settings)
