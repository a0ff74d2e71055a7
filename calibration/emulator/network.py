"""Several small neural networks, evaluated and trained side by side.

They have a few thousand weights, so NumPy trains them in a second, and no framework is needed.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ..weights import Array

MEMBERS = 5
#: Units in a hidden layer. With ranked inputs, half of them give way to more that have ranks.
HIDDEN, RANKED = 32, 48
BATCH = 64
RATE, DECAY = 0.006, 0.5
#: The score on held-out rows is taken this often. Training ends when it has stopped rising.
STEPS_PER_LOOK, PATIENCE, MOST_LOOKS = 25, 5, 80

#: ``(outputs, rows, step) -> (score, its gradient in the outputs)``, all by network and row.
#: The step is 0 for rows that are held out.
Score = Callable[[Array, Array, int], tuple[Array, Array]]


def folds(rows: int, rng: np.random.Generator) -> Array:
    """Return the row numbers that each of `MEMBERS` networks is to hold out."""
    return rng.permutation(rows)[: rows // MEMBERS * MEMBERS].reshape(MEMBERS, -1)


@dataclass
class Networks:
    """Two hidden layers each. `layers` holds weights and biases in turn, each by network."""

    layers: list[Array]
    masks: list[Array]

    @classmethod
    def fresh(cls, inputs: Array, outputs: Array, rng: np.random.Generator) -> "Networks":
        """Return networks whose outputs are all 0.

        Each input and output has a rank, and an output depends only on inputs of its own rank or
        a lower one (Germain et al. 2015).
        """
        top = int(inputs.max())
        hidden = np.zeros(HIDDEN)
        if top:
            hidden = np.r_[hidden[::2], np.linspace(0.51, top + 0.49, RANKED).round()]
        ranks, layers, masks = [inputs, hidden, hidden, outputs], [], []
        for before, after, size in zip(ranks, ranks[1:], (1, 1, 0), strict=False):
            mask = before[:, None] <= after
            sds = size * mask / np.sqrt(mask.sum(axis=0) + 1)
            layers += [sds * rng.standard_normal((MEMBERS, *mask.shape))]
            layers += [rng.normal(0, size / 2, (MEMBERS, 1, len(after)))]
            masks.append(mask)
        return cls([layer.astype(np.float32) for layer in layers], masks)

    def member(self, index: int) -> "Networks":
        """Return one of the networks, whose outputs have no axis for the network."""
        return Networks([layer[index] for layer in self.layers], self.masks)

    def __call__(self, inputs: Array) -> tuple[Array, Callable[[Array], tuple[Array, list[Array]]]]:
        """Return the outputs, and the map from a gradient in them to one in the inputs.

        That map also gives, for each layer in turn, what enters it and the gradient in its sums.
        """
        weights, biases = self.layers[::2], self.layers[1::2]
        first = np.tanh(inputs @ weights[0] + biases[0])
        second = np.tanh(first @ weights[1] + biases[1])

        def backward(gradient: Array) -> tuple[Array, list[Array]]:
            upper = gradient @ weights[2].swapaxes(-1, -2) / 4 * (1 - second**2)
            lower = upper @ weights[1].swapaxes(-1, -2) * (1 - first**2)
            parts = [inputs, lower, first, upper, second / 4, gradient]
            return lower @ weights[0].swapaxes(-1, -2), parts

        return second @ weights[2] / 4 + biases[2], backward

    def train(self, inputs: Array, held: Array, score: Score, rng: np.random.Generator) -> Array:
        """Raise the score by Adam, and return that of the rows `held` out, by which each stops.

        `inputs` holds several versions of each row, which take turns.
        """
        inputs = inputs.astype(np.float32)
        used = np.array([np.delete(held, i, axis=0).ravel() for i in range(MEMBERS)])
        means, squares = ([np.zeros_like(layer) for layer in self.layers] for _ in range(2))
        # A running average of the weights is judged and kept, as it has none of the steps' jitter.
        smooth, best = deepcopy(self), deepcopy(self)
        highest, waited = score(self(inputs[0, held])[0], held, 0)[0], 0
        for step in range(1, STEPS_PER_LOOK * MOST_LOOKS + 1):
            rows = used[:, rng.integers(used.shape[1], size=BATCH)]
            outputs, backward = self(inputs[step % len(inputs), rows])
            gradient = score(outputs, rows, step)[1]
            gradient /= np.maximum(np.linalg.norm(gradient, axis=2, keepdims=True) / 50, 1)
            parts, rate = backward(gradient)[1], RATE * (1 - 0.99**step) ** 0.5
            for i, layer in enumerate(self.layers):
                if i % 2:
                    change = parts[i].sum(axis=1, keepdims=True)
                else:
                    change = parts[i].swapaxes(1, 2) @ parts[i + 1] * self.masks[i // 2]
                means[i] += 0.1 * (change - means[i])
                squares[i] += 0.01 * (change**2 - squares[i])
                layer *= 1 - (i % 2 == 0) * rate * DECAY
                layer += rate * means[i] / (np.sqrt(squares[i]) + 1e-6)
                smooth.layers[i] += 0.04 * (layer - smooth.layers[i])
            if step % STEPS_PER_LOOK == 0:
                scores = score(smooth(inputs[0, held])[0], held, 0)[0]
                gains = (scores - highest).mean(axis=1)
                highest[gains > 0] = scores[gains > 0]
                for kept, layer in zip(best.layers, smooth.layers, strict=True):
                    kept[gains > 0] = layer[gains > 0]
                waited = 0 if np.maximum(gains, 0).mean() > 1e-3 else waited + 1
                if waited == PATIENCE:
                    break
        self.layers = best.layers
        return highest
