import json
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad

from cascadefit.calibration.priors import parse_prior
from cascadefit.calibration.priors.space import Space
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.stages import share_budget
from cascadefit.errors import InputError

MEANS = [
    ({"uniform": [2, 6]}, 4),
    ({"log_uniform": [1, 10]}, 9 / math.log(10)),
    ({"normal": [3, 2]}, 3),
    ({"normal": [0, 1], "bounds": [0, math.inf]}, math.sqrt(2 / math.pi)),
    ({"log_normal": [1, 0.5]}, math.exp(1.125)),
    ({"beta": [2, 6]}, 0.25),
    ({"gamma": [3, 2]}, 6),
    ({"gamma": [1, 2], "bounds": [5, math.inf]}, 7),
]


@pytest.mark.parametrize(("mapping", "mean"), MEANS)
def test_density_and_quantiles_give_the_textbook_mean(mapping, mean):
    prior = parse_prior(mapping, "here")
    assert quad(lambda x: x * prior.pdf(x), *prior.support)[0] == pytest.approx(mean, rel=1e-5)
    levels = (np.arange(20_000) + 0.5) / 20_000
    assert prior.ppf(levels).mean() == pytest.approx(mean, rel=1e-3)
    assert prior.cdf(prior.ppf(levels)) == pytest.approx(levels)
    assert parse_prior(json.loads(json.dumps(prior.to_dict(), allow_nan=False)), "here") == prior


@pytest.mark.parametrize("mapping", [mapping for mapping, _ in MEANS])
def test_any_score_gives_a_finite_value_in_the_support(mapping):
    prior = parse_prior(mapping, "here")
    space = Space({"x": prior})
    values = space.values(np.array([[-1e3], [-2.0], [0.3], [1e3]]))
    assert np.isfinite(values).all()
    assert prior.support[0] <= values.min() and values.max() <= prior.support[1]
    assert space.to_z(values)[1:3, 0] == pytest.approx([-2, 0.3])


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        (0.5, "is a table"),
        ({}, "exactly one"),
        ({"uniform": [0, 1], "normal": [0, 1]}, "exactly one"),
        ({"unifrom": [0, 1]}, "Did you mean 'uniform'"),
        ({"uniform": [1, 1]}, "less than upper"),
        ({"uniform": [0, math.inf]}, "finite"),
        ({"uniform": ["0", 1]}, "two numbers"),
        ({"log_uniform": [0, 1]}, "above 0"),
        ({"normal": [0, -1]}, "sd must be above 0"),
        ({"normal": [math.nan, 1]}, "finite"),
        ({"log_normal": [1000, 1]}, "natural log"),
        ({"normal": [0, 1], "bounds": [2, 1]}, "less than upper"),
        ({"beta": [1, 1], "bounds": [2, 3]}, "almost nothing"),
    ],
)
def test_an_improper_prior_is_refused_with_its_place(mapping, words):
    with pytest.raises(InputError, match=f"^study.toml: rate.*{words}"):
        parse_prior(mapping, "study.toml: rate")


def test_stages_share_the_budget_and_never_exceed_it(toy):
    def stage(size, budget):
        priors = {f"x{i}": {"normal": [0, 1]} for i in range(size)}
        return toy.stage(None, priors, {"y": (0, 1)}, max_simulations=budget)

    stages = [stage(14, None), stage(1, 200)]
    assert share_budget(stages, Settings()) == [2200, 200]
    for total in (50, 51, 120, 300, 777):
        first, second = share_budget(stages, Settings(max_simulations=total))
        assert first + second == total and min(first, second) >= 25 and first > 0.45 * total
    with pytest.raises(InputError, match="at least 50"):
        share_budget(stages, Settings(max_simulations=49))


def test_the_types_that_others_import_do_not_import_pyabc():
    modules = ", ".join(f"cascadefit.calibration.{m}" for m in ("priors", "stages", "result"))
    code = f"import sys, {modules}; sys.exit('pyabc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
