"""Plots of a run. Each takes a `Run` or its folder, and returns a matplotlib `Figure`.

They do not use pyplot, so they work in scripts and on servers, and a figure shows itself as the
last line of a notebook's cell. Each raises `InputError` if the run lacks what it plots.
"""

from .fit import plot_burn_in, plot_fit, plot_network
from .posterior import plot_convergence, plot_pairs, plot_posterior
from .scenarios import plot_drivers, plot_effects, plot_tornado, plot_trajectories
from .series import plot_series
from .style import save_figure

__all__ = [
    "plot_burn_in",
    "plot_convergence",
    "plot_drivers",
    "plot_effects",
    "plot_fit",
    "plot_network",
    "plot_pairs",
    "plot_posterior",
    "plot_series",
    "plot_tornado",
    "plot_trajectories",
    "save_figure",
]
