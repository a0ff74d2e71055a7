"""Joint priors and constraints, against conjugate posteriors and rejection sampling."""

import numpy as np
import pytest

from cascadefit import InputError, Study, check_study, load_study
from cascadefit.calibration.priors import parse_constraint
from cascadefit.targets import Target

SIMULATOR = """
def simulate(p, seed):
    if "c" in p:
        assert abs(p["a"] + p["b"] + p["c"] - 1) < 1e-9
    if "low" in p:
        assert p["low"] < p["high"]
    return dict(p)
"""
SHARES = 'priors.shares = { dirichlet = [2, 1, 1.5], names = ["a", "b", "c"] }'
ORDERED = "priors = { low = { normal = [0, 1] }, high = { normal = [0, 1] } }\n"


@pytest.fixture
def study(tmp_path):
    def write(text, targets='[{ measure = "a", value = 0.5, sd = 0.1 }]', **options):
        (tmp_path / "m.py").write_text(SIMULATOR)
        (tmp_path / "study.toml").write_text(
            f'simulator = "m.py:simulate"\ntargets = {targets}\n{text}'
        )
        return load_study(tmp_path, **options)

    return write


def assert_moments(toy, result, exact):
    for name, (mean, sd) in exact.items():
        found = toy.moments(result, name)
        assert abs(found[0] - mean) < 0.2 * sd and found[1] == pytest.approx(sd, rel=0.15)
    assert result.failures == 0


def test_check_shows_a_prior_within_its_constraints(study):
    text = 'constraints = ["a < b"]\npriors = { a.uniform = [0, 1], b.uniform = [0, 1] }'
    a = check_study(study(text)).priors.iloc[0]
    assert a["prior"].endswith("where a < b")
    assert a["upper"] == pytest.approx(1 - 0.025**0.5, abs=0.02)


def test_a_dirichlet_prior_with_binomial_data_is_conjugate(toy, study):
    loaded = study(SHARES, '[{ measure = "c", cases = 3, n = 20, kind = "share" }]')
    result = toy.fit(*Study.from_dict(loaded.to_dict()).stages(), budget=200)
    c = np.random.default_rng(1).beta(1.5 + 3, 3 + 17, 10**5)
    a = (1 - c) * np.random.default_rng(2).beta(2, 1, 10**5)
    assert_moments(
        toy, result, {k: (x.mean(), x.std()) for k, x in zip("abc", (a, 1 - a - c, c), strict=True)}
    )
    assert np.allclose(result.posterior[["a", "b", "c"]].sum(axis=1), 1)


def test_a_multivariate_normal_prior_is_conjugate(toy, study):
    prior = '{ mean = [1, 5], covariance = [[1, 1.6], [1.6, 4]] }, names = ["a", "b"]'
    result = toy.fit(*study(f"priors.x = {{ multivariate_normal = {prior} }}").stages(), budget=200)
    gain = np.array([1, 1.6]) / 1.01
    means, sds = [1, 5] + gain * -0.5, np.sqrt([1, 4] - gain * [1, 1.6])
    assert_moments(toy, result, dict(zip("ab", zip(means, sds, strict=True), strict=True)))


@pytest.mark.parametrize(
    ("method", "budget"), [("emulator", 200), ("adjusted", 1500), ("abc", 5000)]
)
def test_nothing_lies_outside_a_constraint(toy, study, method, budget):
    targets = (
        '[{ measure = "low", value = 0.5, sd = 0.6 }, { measure = "high", value = 0, sd = 0.6 }]'
    )
    stages = study(f'{ORDERED}constraints = ["low < high"]', targets).stages()
    result = toy.fit(*stages, budget=budget, method=method, population=300 if budget > 200 else 40)
    drawn = np.random.default_rng(1).normal([0.5 / 1.36, 0], 0.6 / 1.36**0.5, (10**5, 2))
    low, high = drawn[drawn[:, 0] < drawn[:, 1]].T
    assert_moments(toy, result, {"low": (low.mean(), low.std()), "high": (high.mean(), high.std())})
    assert all((each.low < each.high).all() for each in (result.posterior, result.abc_posterior))


@pytest.mark.parametrize("text", [SHARES, f'{ORDERED}constraints = "low + 0.5 < high"'])
def test_check_tries_only_what_the_prior_allows(study, text):
    name = "a" if text == SHARES else "low"
    assert check_study(study(text, f'[{{ measure = "{name}", value = 0.5, sd = 1 }}]')).notes == []


def test_a_constraint_takes_dotted_names_chains_and_fixed_values(study):
    rule = parse_constraint("0 ≤ age.15-24 < 2 * max(x, 1) ^ 2 - x", ["age.15-24", "x"], "here")
    values = {"age.15-24": np.array([-1, 1.4, 1.6, 5]), "x": np.array([0, 0.5, 0.5, 2])}
    assert rule.holds(values).tolist() == [False, True, False, True]
    loaded = study(f'{ORDERED}constraints = ["low < high"]', set={"high": -0.5})
    assert loaded.constraints == ("low < (-0.5)",)


STAGES = (
    '[[stages]]\nname = "one"\n[[stages]]\nname = "two"\nparameters = ["high"]\ntargets = ["b"]'
)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f'{ORDERED}constraints = ["low > high + 9"]', "leave 0.00% of the prior"),
        (f'{ORDERED}constraints = ["low < hihg"]', "Did you mean 'high'"),
        (f'{ORDERED}constraints = ["low + high = 1"]', "an equality"),
        (f'{ORDERED}constraints = ["low"]', "cannot be read"),
        (f"{ORDERED}constraints = [\"open('made', 'w') < low\"]", "cannot be read"),
        (f'{ORDERED}constraints = ["low < high"]\n{STAGES}', "in one stage"),
        ('priors.s = { dirichlet = [1, 1], names = ["a", "b", "c"] }', "takes 3 numbers"),
        ("priors.s = { dirichlet = [1, 1] }", "names ="),
        (f"{SHARES}\npriors.a = {{ uniform = [0, 1] }}", "another prior"),
        (
            'priors.s = { names = ["a", "b"], multivariate_normal = '
            "{ mean = [0, 0], covariance = [[1, 2], [2, 1]] } }",
            "not positive definite",
        ),
    ],
)
def test_a_slip_is_refused_with_its_file(study, text, said):
    with pytest.raises(InputError, match=rf"study\.toml.*{said}"):
        study(
            text, "[" + ", ".join(f'{{ measure = "{x}", value = 1, sd = 1 }}' for x in "ab") + "]"
        )


def test_counts_that_an_earlier_release_stored_are_calibrated_as_counts(study):
    saved = study(SHARES).to_dict()
    saved["targets"] = [
        {"measure": "a", "value": 3, "sd": 0.3, "counted": True, "error_from": "default"}
    ]
    stored = Study.from_dict(saved)
    assert stored.targets == [Target("a", 3, 0.3, counted=True, error_from="default")]
    assert load_study(stored).targets[0].likelihood == "poisson"
