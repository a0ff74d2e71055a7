"""The sampler against densities with known moments, and its figures against ArviZ's."""

import numpy as np
import pytest

from cascadefit.calibration.samplers.hmc import sample
from cascadefit.calibration.samplers.mixing import mixing
from cascadefit.calibration.samplers.proposal import Proposal


class Banana:
    """The first half are standard normal, and each of the rest is near the square of one."""

    is_smoothed = False

    def __call__(self, z):
        return self.with_gradient(z)[0]

    def with_gradient(self, z):
        first, second = np.hsplit(z, 2)
        gaps = (second - first**2 / 2) / 0.1
        gradient = np.hstack([gaps * first / 0.1 - first, -gaps / 0.1])
        return -(first**2 + gaps**2).sum(axis=1) / 2, gradient


def test_chains_reach_the_ends_of_curved_ridges():
    drawn = sample(Banana(), Proposal.prior(0, 6), np.empty((1, 0)), 2000, np.random.default_rng(1))
    assert drawn.z.std(axis=0) == pytest.approx([1] * 3 + [0.714] * 3, rel=0.15)
    assert drawn.z.mean(axis=0) == pytest.approx([0] * 3 + [0.5] * 3, abs=0.12)
    assert drawn.ess.min() > 400 and drawn.r_hat.max() < 1.05


@pytest.mark.filterwarnings("ignore")
def test_ess_and_r_hat_are_those_of_arviz_for_each_parameter():
    import arviz

    rng = np.random.default_rng(1)
    chains, memory = rng.standard_normal((400, 12, 3)), np.array([0, 0.9, 0.5])
    for step in range(1, len(chains)):
        chains[step] = memory * chains[step - 1] + np.sqrt(1 - memory**2) * chains[step]
    chains[:, 0, 2] += 2  # One chain is stuck elsewhere.
    ess, r_hat = mixing(chains)
    for i, draws in enumerate(chains.T):
        least = min(
            arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        )
        assert ess[i] == pytest.approx(least, rel=0.1)
        assert r_hat[i] == pytest.approx(arviz.rhat(draws), abs=0.002)
    assert r_hat[0] < 1.01 < 1.05 < r_hat[2]
