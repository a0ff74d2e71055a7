"""Inference problems whose posteriors are known exactly.

Each has a simulator in this file, so a study can name it, and `exact` draws from its posterior by
algebra, quadrature or a long run of plain Metropolis chains, with no use of cascadefit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import stats

DRAWS = 200_000


@dataclass(frozen=True)
class Exact:
    """Priors as in study.toml, targets as name: (value, sd), and a sampler of the posterior."""

    simulator: Callable[[dict[str, float], int], dict[str, float]]
    priors: dict[str, dict[str, list[float]]]
    targets: dict[str, tuple[float, float]]
    exact: Callable[[np.random.Generator], np.ndarray]
    settings: dict[str, str] = field(default_factory=dict)

    @cached_property
    def truth(self) -> np.ndarray:
        return self.exact(np.random.default_rng(0))

    def least_cover(self, values: np.ndarray, weights: np.ndarray) -> float:
        """Return the share of the exact posterior inside the worst parameter's 95% interval."""
        shares = []
        for ours, exact in zip(values.T, self.truth.T, strict=True):
            order = np.argsort(ours)
            ends = np.searchsorted(np.cumsum(np.asarray(weights)[order]), [0.025, 0.975])
            lower, upper = ours[order[ends]]
            shares.append(((lower <= exact) & (exact <= upper)).mean())
        return float(min(shares))

    def errors(self, values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """Return the worst error of a mean, in posterior sd, and of an sd, relative."""
        truth = self.truth
        mean = np.average(values, axis=0, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
        shift = np.abs(mean - truth.mean(axis=0)) / truth.std(axis=0)
        return float(shift.max()), float(np.abs(sd / truth.std(axis=0) - 1).max())


def _named(prefix, values):
    return {f"{prefix}{i}": value for i, value in enumerate(values)}


def _vector(parameters):
    return np.array([parameters[f"x{i}"] for i in range(len(parameters))])


def _linear(simulator, matrix, noise_root, sd):
    """Standard normal priors, and statistics ``matrix @ x + noise_root @ normal``."""
    size = matrix.shape[1]
    observed = matrix @ np.cos(2.0 * np.arange(size))
    precision = np.linalg.inv(noise_root @ noise_root.T + sd**2 * np.eye(len(matrix)))
    covariance = np.linalg.inv(np.eye(size) + matrix.T @ precision @ matrix)
    mean = covariance @ matrix.T @ precision @ observed
    return Exact(
        simulator,
        _named("x", [{"normal": [0, 1]}] * size),
        _named("y", [(float(value), sd) for value in observed]),
        lambda rng: rng.multivariate_normal(mean, covariance, DRAWS),
    )


def _on_grid(log_density, *axes):
    def draw(rng):
        points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
        heights = log_density(*points.T)
        density = np.exp(heights - heights.max())
        return points[rng.choice(len(points), DRAWS, p=density / density.sum())]

    return draw


_LAG = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
TEN = 0.6**_LAG
TEN_NOISE = 0.15 * np.linalg.cholesky(0.5**_LAG)
WIDE = np.random.default_rng(1).standard_normal((3, 25)) * 0.8 ** np.arange(25)


def linear_ten(parameters, seed):
    noise = TEN_NOISE @ np.random.default_rng(seed).standard_normal(10)
    return _named("y", TEN @ _vector(parameters) + noise)


def few_targets(parameters, seed):
    return _named("y", WIDE @ _vector(parameters) + np.random.default_rng(seed).normal(0, 0.1, 3))


def binomial(parameters, seed):
    return {"successes": float(np.random.default_rng(seed).binomial(50, parameters["x0"]))}


def two_modes(parameters, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, 2)
    return {"y0": parameters["x0"] ** 2 + noise[0], "y1": parameters["x1"] + noise[1]}


def curved(parameters, seed):
    noise = np.random.default_rng(seed).normal(0, 0.02)
    return {"y0": parameters["x0"] * parameters["x1"] + noise}


def _binomial(successes):
    # An sd of 0.05 makes the count as good as exact: the next one is 20 sd away.
    return Exact(
        binomial,
        {"x0": {"beta": [1, 1]}},
        {"successes": (successes, 0.05)},
        lambda rng: rng.beta(1 + successes, 51 - successes, (DRAWS, 1)),
    )


PROBLEMS = {
    "linear, 10 parameters": _linear(linear_ten, TEN, TEN_NOISE, 0.1),
    "binomial, 1 of 50": _binomial(1),
    "binomial, 0 of 50": _binomial(0),
    "25 parameters, 3 targets": _linear(few_targets, WIDE, 0.1 * np.eye(3), 0.1),
    "two modes": Exact(
        two_modes,
        {"x0": {"normal": [0.3, 1]}, "x1": {"normal": [0, 1]}},
        {"y0": (2.0, 0.1), "y1": (0.5, 0.1)},
        _on_grid(
            lambda a, b: -((a - 0.3) ** 2 + b**2 + ((a**2 - 2) ** 2 + (b - 0.5) ** 2) / 0.02) / 2,
            np.linspace(-2, 2, 1601),
            np.linspace(-0.5, 1.5, 201),
        ),
    ),
    "curved ridge": Exact(
        curved,
        {"x0": {"uniform": [0, 2]}, "x1": {"uniform": [0, 2]}},
        {"y0": (0.5, 0.02)},
        _on_grid(lambda a, b: -((a * b - 0.5) ** 2) / 0.0016, *[np.arange(0.001, 2, 0.002)] * 2),
    ),
}


def ridges(parameters, seed):
    x = _vector(parameters)
    return _named("y", x[4:] - x[:4] ** 2)


def _ridges(rng):
    along = _on_grid(lambda a: -(a**2 + (a**2 - 1) ** 2 / 1.0025) / 2, np.linspace(-3, 3, 6001))
    first = np.hstack([along(rng) for _ in range(4)])
    return np.hstack([first, rng.normal((first**2 - 1) / 1.0025, 0.05 / np.sqrt(1.0025))])


def _clinics(x):
    """Diagnoses and men in care in three groups, for the last 8 of 20 years, a row per set."""
    mixing, fading, leaving = np.exp(0.5 * x[:, :3, None] + [[0], [-3.2], [-2.5]]).swapaxes(0, 1)
    groups = x[:, 3:].reshape(-1, 3, 3)
    spread, testing, hidden = np.exp(0.4 * groups + [[-1.2], [-1.3], [-3]]).swapaxes(0, 1)
    known, series = hidden / 2, []
    for year in range(20):
        risk = hidden + 0.2 * known
        risk = (risk + mixing * risk.mean(axis=1, keepdims=True)) / (1 + mixing)
        new = (1 - hidden - known) * -np.expm1(-spread * np.exp(-fading * year) * risk)
        found = hidden * testing / (1 + testing)
        hidden, known = 0.97 * hidden + new - found, known / (1 + leaving) + found
        series.append(100 * np.hstack([found, known]))
    return np.hstack(series[-8:])


def history(parameters, seed):
    """Each series has 12% noise, correlated 0.8 from year to year."""
    root = np.linalg.cholesky(0.8 ** _LAG[:8, :8])
    noise = 0.12 * root @ np.random.default_rng(seed).standard_normal((8, 6))
    return _named("y", _clinics(_vector(parameters)[None])[0] * (1 + noise.ravel()))


def _history():
    true = _clinics(0.8 * np.cos(2.0 * np.arange(12))[None])[0]
    sd = 0.05 * true
    observed = true + sd * np.random.default_rng(1).standard_normal(len(true))

    def height(x):
        return -((x**2).sum(axis=1) + (((_clinics(x) - observed) / sd) ** 2).sum(axis=1)) / 2

    def draw(rng, chains=400):
        """Differential-evolution Metropolis (ter Braak 2006), each half moved by the other."""
        x = 0.3 * rng.standard_normal((2, chains // 2, 12))
        heights, kept = np.array([height(half) for half in x]), []
        for step in range(24_000):
            own, other = x[step % 2], x[1 - step % 2]
            gaps = rng.permutation(other) - rng.permutation(other)
            moved = own + gaps * np.exp(rng.uniform(-3.5, -0.5, (len(own), 1)))
            new = height(moved)
            taken = np.log(rng.random(len(own))) < new - heights[step % 2]
            own[taken], heights[step % 2, taken] = moved[taken], new[taken]
            if step > 8000 and step % 200 == 0:
                kept.append(x.reshape(-1, 12).copy())
        return np.vstack(kept)

    targets = _named("y", list(zip(observed.tolist(), sd.tolist(), strict=True)))
    return Exact(history, _normal(12), targets, draw, {"match": "expected"})


TOWN, OUTBREAK, OUTBREAK_SD = 80, (0.03, 0.05, 0.12, 0.23, 0.31, 0.27), 0.02


def _next_week(cases, reproduction, recovery):
    """The chances that a healthy man falls ill, and that an ill one stays so."""
    return -np.expm1(-reproduction * recovery * cases / TOWN), 1 - recovery


def outbreak(parameters, seed):
    """An infection without immunity, from two cases, seen every fourth week. It often dies out."""
    rng, cases, seen = np.random.default_rng(seed), 2, []
    for _ in range(4 * len(OUTBREAK)):
        falling, staying = _next_week(cases, parameters["x0"], parameters["x1"])
        cases = rng.binomial(TOWN - cases, falling) + rng.binomial(cases, staying)
        seen.append(cases / TOWN)
    return _named("y", seen[3::4])


def _outbreak_height(reproduction, recovery):
    """The exact log likelihood, by the forward algorithm over the number of cases."""
    cases = np.arange(TOWN + 1)
    falling, staying = _next_week(cases[:, None], reproduction, recovery)
    new = stats.binom.pmf(cases, TOWN - cases[:, None], falling)
    old = stats.binom.pmf(cases, cases[:, None], staying)
    week = np.array([np.convolve(a, b)[: TOWN + 1] for a, b in zip(new, old, strict=True)])
    month, chances = np.linalg.matrix_power(week, 4), (cases == 2) * 1.0
    for share in OUTBREAK:
        chances = chances @ month * np.exp(-0.5 * ((cases / TOWN - share) / OUTBREAK_SD) ** 2)
    return np.log(chances.sum() + 1e-300)


def _outbreak(rng):
    steps = np.array([2.5 / 60, 0.6 / 24])
    axes = 0.5 + steps[0] * np.arange(0.5, 60), 0.2 + steps[1] * np.arange(0.5, 24)
    cells = _on_grid(np.vectorize(_outbreak_height), *axes)(rng)
    return cells + steps * rng.uniform(-0.5, 0.5, cells.shape)


def split_noise(parameters, seed):
    rng = np.random.default_rng(seed)
    side = 0.5 if rng.random() < 0.7 else -0.5
    return _named("y", _vector(parameters) + side + rng.normal(0, 0.1, 3))


def _split_noise(rng):
    observed, variance = np.array([0.3, -0.2, 0.1]), 0.1**2 + 0.02**2
    centres = observed - np.array([[0.5], [-0.5]])
    odds = [0.7, 0.3] * np.exp(-0.5 * (centres**2).sum(axis=1) / (1 + variance))
    picked = centres[rng.choice(2, DRAWS, p=odds / odds.sum())]
    return rng.normal(picked / (1 + variance), np.sqrt(variance / (1 + variance)))


PAIRS = np.array([[1.4, 1.1], [-0.6, -0.9], [0.9, 1.3]])


def moving_correlation(parameters, seed):
    first, second = np.random.default_rng(seed).standard_normal((2, len(PAIRS)))
    second = parameters["x1"] * first + np.sqrt(1 - parameters["x1"] ** 2) * second
    return _named("y", parameters["x0"] + np.column_stack([first, second]).ravel())


def _correlation_height(mean, correlation):
    sums, gaps = PAIRS.sum(axis=1)[:, None] - 2 * mean, np.diff(PAIRS)
    along, across = (2 * (1 + sign * correlation + 0.05**2) for sign in (1, -1))
    return -(sums**2 / along + gaps**2 / across + np.log(along * across)).sum(axis=0) / 2


def _jumping(a, b):
    return a + 0.6 * (a + b > 0.3), b - 0.3 * a


def jump(parameters, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, 2)
    return _named("y", np.array(_jumping(*_vector(parameters))) + noise)


def _jump_height(a, b):
    first, second = _jumping(a, b)
    return -(a**2 + b**2 + ((first - 0.55) ** 2 + (second - 0.1) ** 2) / 0.02) / 2


def trials(parameters, seed):
    return {"successes": np.random.default_rng(seed).binomial(parameters["x0"], 0.4)}


def ripples(parameters, seed):
    x = _vector(parameters)
    return _named("y", x + 0.4 * np.sin(9 * x))


def _ripples(rng):
    grid = np.linspace(-2, 2, 8001)
    each = _on_grid(lambda a: -(a**2 + ((a + 0.4 * np.sin(9 * a) - 0.6) / 0.05) ** 2) / 2, grid)
    return np.hstack([each(rng) for _ in range(5)])


def _normal(count):
    return _named("x", [{"normal": [0, 1]}] * count)


def _targets(values, sd):
    return _named("y", [(float(value), sd) for value in values])


HARD = {
    "four curved ridges": Exact(ridges, _normal(8), _targets([-1] * 4, 0.05), _ridges),
    "noisy history": _history(),
    "outbreak that often dies out": Exact(
        outbreak,
        {"x0": {"uniform": [0.5, 3]}, "x1": {"uniform": [0.2, 0.8]}},
        _targets(OUTBREAK, OUTBREAK_SD),
        _outbreak,
    ),
    "noise with two modes": Exact(
        split_noise, _normal(3), _targets([0.3, -0.2, 0.1], 0.02), _split_noise
    ),
    "correlation that moves": Exact(
        moving_correlation,
        {"x0": {"uniform": [-3, 3]}, "x1": {"uniform": [-0.95, 0.95]}},
        _targets(PAIRS.ravel(), 0.05),
        _on_grid(_correlation_height, np.linspace(-3, 3, 401), np.linspace(-0.95, 0.95, 401)),
    ),
    "statistic that jumps": Exact(
        jump,
        _normal(2),
        _targets([0.55, 0.1], 0.1),
        _on_grid(_jump_height, *[np.linspace(-1.5, 1.5, 751)] * 2),
    ),
    "whole number of trials": Exact(
        trials,
        {"x0": {"integer": [1, 30]}},
        {"successes": (6, 0.05)},
        _on_grid(lambda n: stats.binom.logpmf(6, n, 0.4), np.arange(1, 31)),
    ),
    "ripples in five parameters": Exact(ripples, _normal(5), _targets([0.6] * 5, 0.05), _ripples),
}


def write_study(problem, folder):
    """Write the problem into `folder` as a user would, and return the folder."""
    (folder / "problems.py").write_text(Path(__file__).read_text())
    rows = [f"{name},{value!r},{sd!r}" for name, (value, sd) in problem.targets.items()]
    (folder / "targets.csv").write_text("\n".join(["measure,value,sd", *rows]))
    lines = [f'simulator = "problems.py:{problem.simulator.__name__}"', 'targets = "targets.csv"']
    lines += ["[calibration]", *(f'{key} = "{value}"' for key, value in problem.settings.items())]
    lines.append("[priors]")
    for name, prior in problem.priors.items():
        lines += [f"{name} = {{ {kind} = {numbers} }}" for kind, numbers in prior.items()]
    (folder / "study.toml").write_text("\n".join(lines))
    return folder
