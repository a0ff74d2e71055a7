"""A Gaussian mixture that a network's outputs adjust, with the gradients to train it by."""

import math
from dataclasses import dataclass

import numpy as np

from ..weights import Array

#: With more dimensions than this, each is regressed only on the two before it.
MOST_CROSSED = 12


@dataclass(frozen=True)
class Mixture:
    """A fixed mixture, as it is when all outputs are 0.

    For each component the outputs change its log weight, its centre, its log scales, and how each
    dimension depends on earlier ones. `rows` and `columns` pick those pairs of dimensions.
    """

    log_shares: Array
    offsets: Array
    whiteners: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, points: Array, parts: Array) -> "Mixture":
        """Fit a component to each column of `parts`, which says how much each point belongs."""
        size = points.shape[1]
        centres = parts.T @ points / parts.sum(axis=0)[:, None]
        covariances = np.array([np.atleast_2d(np.cov(points.T, aweights=part)) for part in parts.T])
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances + 1e-6 * np.eye(size)))
        if len(centres) == 1:  # The Gaussian has done that, with more care.
            centres, whiteners = np.zeros((1, size)), np.eye(size)[None]
        rows, columns = np.tril_indices(size, -1)
        kept = rows - columns <= (size if size <= MOST_CROSSED else 2)
        offsets = np.einsum("kij,kj->ki", whiteners, centres)
        pickers = np.eye(size)[rows[kept]], np.eye(size)[columns[kept]]
        fields = np.log(parts.mean(axis=0)), offsets, whiteners, *pickers
        return cls(*(each.astype(np.float32) for each in fields))

    @property
    def ranks(self) -> Array:
        """For each output, the number of dimensions that come before the one that it acts on."""
        order = np.arange(self.offsets.shape[1])
        return np.tile(np.r_[0, order, order, self.rows @ order], len(self.offsets))

    def __call__(self, outputs: Array, points: Array) -> tuple[Array, Array, Array]:
        """Return the log density, and its gradients in the outputs and in the points."""
        count, size = self.offsets.shape
        parts = outputs.reshape(*outputs.shape[:2], count, -1)
        shifts, logs = parts[..., 1 : 1 + size], parts[..., 1 + size : 1 + 2 * size]
        crossed, scales = parts[..., 1 + 2 * size :] / size**0.5, np.exp(logs)

        flat = self.whiteners.reshape(-1, size)
        gaps = _times(points, flat.T).reshape(*points.shape[:-1], count, size)
        gaps = gaps - self.offsets - shifts
        paired = _times(gaps, self.columns.T)
        white = scales * (gaps + _times(crossed * paired, self.rows))
        shares = parts[..., 0] + self.log_shares
        shares = shares - np.logaddexp.reduce(shares, axis=-1, keepdims=True)
        heights = np.log(np.einsum("kii->ki", self.whiteners) / math.sqrt(math.tau)).sum(axis=1)
        joint = shares + heights + (logs - 0.5 * white**2).sum(axis=-1)
        total = np.logaddexp.reduce(joint, axis=-1)

        belongs = np.exp(joint - total[..., None])[..., None]
        pull = belongs * white * scales
        by_row = _times(pull, self.rows.T)
        by_shift = pull + _times(by_row * crossed, self.columns)
        by_share, by_log = belongs - np.exp(shares)[..., None], belongs * (1 - white**2)
        by_output = np.concatenate([by_share, by_shift, by_log, -by_row * paired / size**0.5], -1)
        return total, by_output.reshape(outputs.shape), -by_shift.reshape(*total.shape, -1) @ flat


def _times(values: Array, matrix: Array) -> Array:
    """Multiply the last axis by a matrix, in one product rather than many small ones."""
    flat = values.reshape(math.prod(values.shape[:-1]), len(matrix))
    return (flat @ matrix).reshape(*values.shape[:-1], matrix.shape[1])
