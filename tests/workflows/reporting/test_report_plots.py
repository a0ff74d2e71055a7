"""The public plot functions: what they draw, and that it can be read."""

import json
from itertools import combinations, pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import StepPatch

from cascadefit.errors import InputError
from cascadefit.workflows.reporting import plots
from cascadefit.workflows.reporting.plots import layout, style, ticks

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def test_posterior_histogram_and_pairs_are_weighted(make_run):
    path = make_run()
    (axes,) = plots.plot_posterior(path, parameters=["p0"]).axes
    heights, edges, _ = next(p for p in axes.patches if isinstance(p, StepPatch)).get_data()
    mass = heights * np.diff(edges)
    assert mass.sum() == pytest.approx(1, abs=0.01)
    assert mass @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(0.8, abs=0.005)
    (axes,) = plots.plot_pairs(path, parameters=["p0", "p2"]).axes
    assert np.mean(axes.lines[0].get_xdata()) == pytest.approx(0.8, abs=0.01)
    table = pd.read_csv(path / "posterior.csv")
    covariance = np.cov(table["p0"], np.log(table["p2"]), aweights=table["weight"])
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert axes.get_title(loc="left") == f"Correlation {correlation:z.2f}".replace("-", "\u2212")


def test_an_undated_target_is_marked_at_the_end_of_its_own_stage(make_run):
    path = make_run(parameters=1)
    info = json.loads((path / "run.json").read_text())
    info["study"]["model"] = {"raw": {"time": {"years": 55, "final_year": 2008}}, "code": {}}
    info["study"]["targets"][0]["kind"] = "share"
    (path / "run.json").write_text(json.dumps(info))
    axes = plots.plot_burn_in(path).axes[0]
    assert axes.containers[0].lines[0].get_xydata().tolist() == [[55, 60]]
    assert axes.lines[0].get_xydata()[-1] == pytest.approx([60, 60], abs=1)


def test_forest_plot_shows_percentages_and_survives_endless_intervals(make_run):
    path = make_run(scenarios=4)
    table = pd.read_csv(path / "scenarios.csv")
    table.loc[table["scenario"] == "s2", "upper"] = np.inf
    table.loc[table["scenario"] == "s3", ["median", "lower", "upper"]] = np.nan
    table.to_csv(path / "scenarios.csv", index=False)
    figure = plots.plot_effects(path, outcomes=["hiv_averted"])
    marks = {each.get_marker(): each.get_xdata() for each in figure.axes[0].lines}
    np.testing.assert_allclose(marks["o"], [1, 2, np.nan])
    assert len(marks[">"]) == 1
    assert {"2.0% (\N{MINUS SIGN}0.50 to ∞)", "n/a"} <= {text.get_text() for text in figure.texts}


@pytest.mark.parametrize("plot", [plots.plot_posterior, plots.plot_effects, plots.plot_tornado])
def test_text_of_a_big_run_stays_in_the_figure_and_apart(big_run, plot):
    figure = plot(big_run)
    renderer = FigureCanvasAgg(figure).get_renderer()
    titles = [axes._left_title for axes in figure.axes]
    texts = [text for text in (*figure.texts, *titles) if text.get_text()]
    boxes = [text.get_window_extent(renderer) for text in texts]
    assert len(boxes) >= 25
    for box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("low", "high", "is_log"),
    [(0.01, 0.149, False), (-390, 110, False), (0.0006, 0.003, True), (-900, 18_000, False)],
)
def test_numbers_on_a_short_axis_stay_apart(low, high, is_log):
    with style.styled():
        figure, (axes, *_) = layout.panels(["a"] * 4, columns=4)
        axes.set_xlim(low, high)
        if is_log:
            ticks.logarithmic(axes, "x", low, high)
        renderer = FigureCanvasAgg(figure).get_renderer()
        boxes = [text.get_window_extent(renderer) for text in axes.get_xticklabels()]
    assert len(boxes) >= 2
    assert all(after.x0 - before.x1 > 0.04 * figure.dpi for before, after in pairwise(boxes))
    assert low > 0 or 0 in axes.get_xticks()


def test_a_label_breaks_between_clauses_or_before_its_unit():
    assert style.wrapped("Partners down 25%, services down 50%", 33).endswith("\nservices down 50%")
    assert style.wrapped("HIV testing, Black (per week)", 25).endswith("\n(per week)")
    assert style.wrapped("Infections averted (%)", 20).endswith("\naverted (%)")


def test_trajectories_follow_the_headline_for_all_men_with_one_band(make_run):
    path = make_run(parameters=1, scenarios=4)
    table = pd.read_csv(path / "scenario_trajectories.csv")
    black = table[table["outcome"] == "hiv_incidence"].assign(outcome="hiv_incidence.black")
    renamed = {"ng_incidence": "prep_use", "ct_incidence": "ct_incidence_per_site"}
    table = pd.concat([black, table.replace({"outcome": renamed})])
    table.to_csv(path / "scenario_trajectories.csv", index=False)
    grid = plots.plot_trajectories(path).axes
    titles = [axes.get_title(loc="left").partition("(")[0].strip() for axes in grid]
    assert titles == ["HIV incidence", "CT incidence per site", "PrEP use"]
    assert (len(grid[0].lines), len(grid[0].patches)) == (4, 1)
    assert len(plots.plot_trajectories(path, scenarios=["s2"]).axes[0].patches) == 2


def test_a_table_is_plotted_saved_and_shown_without_changing_matplotlib(tmp_path):
    before = dict(matplotlib.rcParams)
    row = {"layer": "main", "statistic": "$x^{$\x07", "target": 1, "simulated": 9, "miss": 8}
    figure = plots.plot_network(pd.DataFrame([row]))
    files = plots.save_figure(figure, tmp_path / "new" / "net.v2")
    assert [file.name for file in files] == ["net.v2.png", "net.v2.svg"]
    assert ">$x^{$<" in files[1].read_text(encoding="utf-8")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before


def test_what_cannot_be_plotted_is_refused_with_a_way_forward(make_run, big_run):
    path = make_run(parameters=1)
    for call, advice in (
        (lambda: plots.plot_effects(path), "cascadefit scenarios"),
        (lambda: plots.plot_tornado(path), "cascadefit sensitivity"),
        (lambda: plots.plot_network(path), "only fitted networks"),
        (lambda: plots.plot_pairs(path), "two parameters"),
        (lambda: plots.plot_posterior(path, parameters=["p00"]), "Did you mean 'p0'"),
        (lambda: plots.plot_effects(big_run, outcomes=["hiv_avert"]), "mean 'hiv_averted'"),
        (lambda: plots.plot_trajectories(big_run, scenarios=["bass"]), "mean 'base'"),
    ):
        with pytest.raises(InputError, match=advice):
            call()
