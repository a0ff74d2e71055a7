"""Small inference problems whose posteriors are known exactly.

Each has a simulator in this file, so a study can name it, and `exact` draws from its posterior by
algebra or by quadrature, with no use of cascadefit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

DRAWS = 200_000


@dataclass(frozen=True)
class Exact:
    """Priors as in study.toml, targets as name: (value, sd), and a sampler of the posterior."""

    simulator: Callable[[dict[str, float], int], dict[str, float]]
    priors: dict[str, dict[str, list[float]]]
    targets: dict[str, tuple[float, float]]
    exact: Callable[[np.random.Generator], np.ndarray]

    def errors(self, values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """Return the worst error of a mean, in posterior sd, and of an sd, relative."""
        truth = self.exact(np.random.default_rng(0))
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
        density = np.exp(log_density(*points.T))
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


def write_study(problem, folder):
    """Write the problem into `folder` as a user would, and return the folder."""
    (folder / "problems.py").write_text(Path(__file__).read_text())
    rows = [f"{name},{value!r},{sd!r}" for name, (value, sd) in problem.targets.items()]
    (folder / "targets.csv").write_text("\n".join(["measure,value,sd", *rows]))
    lines = [f'simulator = "problems.py:{problem.simulator.__name__}"', 'targets = "targets.csv"']
    lines.append("[priors]")
    for name, prior in problem.priors.items():
        lines += [f"{name} = {{ {kind} = {numbers} }}" for kind, numbers in prior.items()]
    (folder / "study.toml").write_text("\n".join(lines))
    return folder
