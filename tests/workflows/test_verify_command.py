"""`verify` and the bundled example, through the public functions and Dask."""

import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.runs import calibrate
from cascadefit.workflows.verify import verify

SIMULATOR = """
import random
def simulate(parameters, seed):
    return {{"y": {slope} * parameters["x"] + random.Random(seed).gauss(0, 0.1)}}
"""


def test_verify_writes_its_files_and_does_not_reuse_another_simulator(tmp_path):
    (tmp_path / "targets.csv").write_text("measure,value,sd\ny,0.5,0.1\n")
    (tmp_path / "study.toml").write_text(
        'simulator = "line.py:simulate"\ntargets = "targets.csv"\n[priors]\nx = {normal = [0, 1]}'
    )
    ratios = []
    for slope in (1, 4):
        (tmp_path / "line.py").write_text(SIMULATOR.format(slope=slope))
        result = verify(tmp_path, tmp_path / "out", truths=10, max_simulations=150, workers=1)
        ratios.append(result.coverage.sd_ratio.iloc[-1])
    assert ratios == pytest.approx([0.14, 0.035], rel=0.2)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "coverage.csv"), result.coverage)
    assert (tmp_path / "out" / "ranks.png").read_bytes().startswith(b"\x89PNG")
    assert result.verdict.endswith("as they should.")
    with pytest.raises(InputError, match="--truths"):
        verify(tmp_path, tmp_path / "other", truths=0)


def test_the_sir_example_recovers_the_values_that_made_its_targets(tmp_path):
    draws = calibrate("sir", tmp_path / "run", quick=True, workers=1).draws(500)
    truth = pd.Series({"reproduction_number": 2, "infectious_days": 6, "reported_share": 0.3})
    assert ((draws[truth.index].mean() - truth).abs() < 3 * draws[truth.index].std()).all()
    assert draws.reproduction_number.std() < 0.15
