import numpy as np


def simulate(parameters, seed):
    generator = np.random.default_rng(seed)
    means = parameters["scale"] * parameters["level"] * np.exp(parameters["growth"] * np.arange(8))
    counts = {f"visits@{2015 + i}": generator.poisson(mean) for i, mean in enumerate(means)}
    return counts | {"positive": generator.binomial(400, parameters["positivity"]) / 400}
