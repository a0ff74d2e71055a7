"""The scales of axes, with plain numbers that do not run into each other."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from ....calibration.weights import Array
from .style import GREY

#: The width of a digit, the height of a number and the least gap between two, in inches.
DIGIT, NUMBER_HEIGHT, GAP = 0.07, 0.11, 0.07
ROUND_STEPS = [1, 2, 5, 10]
#: The multiples of each power of ten to try on a logarithmic axis, the roundest first.
LOG_STEPS = ([1], [1, 3], [1, 2, 5], [1, 2, 3, 5], [1, 1.5, 2, 3, 5, 7], [1, 2, 3, 4, 6])
MAX_LOG_TICKS = 4

Offer = Callable[[float, float], Sequence[float]]


class _Spaced(Locator):
    """Of the ticks offered for the limits, takes every second or third if all would not fit."""

    def __init__(self, axis: Axis, offer: Offer) -> None:
        self._axis, self._offer = axis, offer

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self._axis.get_view_interval())
        slack = 1e-9 * (high - low)
        ticks = [tick for tick in self._offer(low, high) if low - slack <= tick <= high + slack]
        zero = ticks.index(0) if 0 in ticks else 0
        for stride in range(1, len(ticks)):
            if self._fit(kept := ticks[zero % stride :: stride], low, high):
                return kept
        return ticks[zero : zero + 1]

    def _fit(self, ticks: Sequence[float], low: float, high: float) -> bool:
        axis, box = self._axis, self._axis.axes.bbox
        is_across = axis is axis.axes.xaxis
        first, last, *places = axis.get_transform().transform(np.array([low, high, *ticks]))
        inches = (box.width if is_across else box.height) / axis.axes.figure.dpi / (last - first)
        sizes = [DIGIT * len(_text(axis, tick)) if is_across else NUMBER_HEIGHT for tick in ticks]
        return all(
            (end - start) * inches >= (before + after) / 2 + GAP
            for (start, before), (end, after) in pairwise(zip(places, sizes, strict=True))
        )


def _text(axis: Axis, value: float) -> str:
    """Write a tick. Thousands have commas only beside tens of thousands, so years have none."""
    has_commas = 1e3 <= abs(value) < 1e9 and np.abs(axis.get_view_interval()).max() >= 1e4
    text = f"{value:,.10g}" if has_commas else f"{value:z.6g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _mark(axis: Axis, offer: Offer) -> None:
    axis.set_major_locator(_Spaced(axis, offer))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _position: _text(axis, value)))


def evenly(axis: Axis, *, integers: bool = False) -> None:
    """Mark a linear axis at a few round numbers, which are `integers` for years."""
    ticks = MaxNLocator(4, steps=ROUND_STEPS, min_n_ticks=3, integer=integers).tick_values
    # matplotlib gives up whole numbers where the axis holds fewer than three.
    _mark(axis, lambda low, high: [x for x in ticks(low, high) if not integers or x == round(x)])


def logarithmic(axes: Axes, which: str, low: float, high: float) -> None:
    """Make the "x" or "y" axis logarithmic from `low` to `high`."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    _mark(getattr(axes, f"{which}axis"), _round_multiples)


def _round_multiples(low: float, high: float) -> Sequence[float]:
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in LOG_STEPS:
        inside = [tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high]
        if len(inside) >= 3:
            return inside[:: math.ceil(len(inside) / MAX_LOG_TICKS)]
    return MaxNLocator(3, steps=ROUND_STEPS, min_n_ticks=2).tick_values(low, high)


def around_zero(axes: Axes, values: Array, label: str, least: float, linear: float) -> None:
    """Centre the x axis on zero. An outlier compresses it beyond `linear`, and hides nothing."""
    reach = 1.1 * float(np.abs(values[np.isfinite(values)]).max(initial=least))
    if reach > 4 * linear:
        axes.set_xscale("symlog", linthresh=linear)
        ticks = linear * 4.0 ** np.arange(math.floor(math.log(reach / linear, 4)) + 1)
        ticks = ticks[:: math.ceil(len(ticks) / 3)]
        label += f"; compressed beyond ±{linear:g}"
        _mark(axes.xaxis, lambda _low, _high: sorted([*-ticks, 0, *ticks]))
        reach *= 1.2
    axes.set(xlim=(-reach, reach), xlabel=label)
    axes.axvline(0, color=GREY, linewidth=0.8)
