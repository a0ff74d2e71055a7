"""HIV transmission as a product of factors."""

import math

from ..partnerships.exposure import Sex, most_acts, open_step, pair_key, risk_in_step
from ..process import provider_of
from ..runtime.chance import crossed, derive
from ..runtime.compiling import Record, Step, helper, kernel
from ..schema.parameters import Multiplier, MultiplierTable, Probability, Section, default
from ..state.actions import infect_with_hiv
from ..state.flags import ANOGENITAL, ON_PREP
from ..state.pairs import partner_of
from ..state.world import World
from .common import HivTransmitter, Level, LoadFactor, exposed_man, risk_on_prep


class ContactHiv(HivTransmitter):
    """An act's risk is ``risk * per_log10 ^ (load - reference_viral_load)``, times each factor.

    The factors are those of position, condom, PrEP and STIs that apply. The two risks of an act in
    both positions add up. After Kasaie et al. (2019), appendix 1.5.
    """

    class Parameters(Section):
        risk: Probability
        """The risk of a condomless act to the receptive man, at the reference viral load."""
        insertive: Multiplier
        """A factor on the risk when the uninfected man is insertive."""
        reference_viral_load: Level
        """The viral load at which `risk` holds."""
        per_log10: LoadFactor
        """The factor for each tenfold rise in viral load."""
        condom: Multiplier
        """A factor on the risk of an act with a condom."""
        on_prep: MultiplierTable = default(1)
        """A factor on the risk when the uninfected man is on PrEP."""
        sti_transmissibility: Multiplier = default(1)
        """A factor on the risk if the man with HIV has a rectal or urethral STI."""
        sti_susceptibility: Multiplier = default(1)
        """A factor on the risk if the uninfected man has a rectal or urethral STI."""

    def bind_step(self) -> Step:
        params, sex = self.parameters, provider_of(self, "acts").sex
        factors = [params.insertive, params.condom, params.on_prep.values.max()]
        factors += [params.sti_transmissibility, params.sti_susceptibility]
        factors += [2 if sex.now["both_ways"] else 1]
        bound = float(params.risk * math.prod(max(factor, 1) for factor in factors))
        return self.bind(_transmit, sex, log_per_log10=math.log(params.per_log10), bound=bound)


@helper
def _receptive_risk(world: World, params: Record, source: int, exposed: int) -> float:
    excess = world.viral_load[source] - params.reference_viral_load
    risk = params.risk * math.exp(params.log_per_log10 * excess)
    if world.status[exposed] & ON_PREP:
        risk *= risk_on_prep(world, params.on_prep, exposed)
    if world.status[source] & ANOGENITAL:
        risk *= params.sti_transmissibility
    if world.status[exposed] & ANOGENITAL:
        risk *= params.sti_susceptibility
    return risk


@kernel
def _transmit(world: World, params: Record, sex: Sex) -> None:
    open_step(world, sex)
    own_key = derive(params.stream, world.clock[0].step)
    for index in sex.hiv_pairs[: sex.now.hiv_pairs]:
        pair = sex.pairs[index]
        key = pair_key(sex, pair)
        draw = crossed(key, own_key)
        load = max(world.viral_load[pair.first], world.viral_load[pair.second])
        bound = params.bound * most_acts(sex, pair, key)  # For loads up to the reference.
        if (draw >= bound) & (load <= params.reference_viral_load):
            continue
        exposed, is_at_risk = exposed_man(world, pair)
        risk = is_at_risk * _receptive_risk(world, params, partner_of(pair, exposed), exposed)
        bare = (risk * params.insertive, risk, risk * (1 + params.insertive))
        if draw < risk_in_step(world, sex, pair, exposed, bare, params.condom):
            infect_with_hiv(world, exposed)
