"""Writes a run's report: one HTML file that needs no network, no script and no other file."""

import base64
from pathlib import Path

import jinja2

from ..runs import Run, folder, open_run
from .parts import PLOTS, Picture, pictures_in
from .plots import save_figure
from .plots.layout import for_a_phone
from .plots.style import rendered
from .results import Results
from .sections import sections
from .verdict import verdict


def report(run: Run | str | Path) -> Path:
    """Write ``report.html`` in a run folder, and each of its plots in ``plots/`` as PNG and SVG.

    The run may be finished, stopped or still going. No code from its folder is run. A run of an
    earlier release also gets the ``parameters.csv`` that it lacks.

    Returns
    -------
    Path
        The HTML file.

    Raises
    ------
    InputError
        If the folder is no run, or one of its files is damaged.
    """
    run = open_run(run)
    results = Results(run)
    body = sections(results)
    images = {x.name: _drawn(run, x) for parts in body.values() for x in pictures_in(parts)}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template(folder.REPORT).render(
        title=run.study.title, verdict=verdict(results), sections=body, images=images
    )
    folder.write_text(run.path / folder.REPORT, page)
    if run.has_posterior and not (run.path / folder.PARAMETERS).exists():
        folder.write_table(run.path / folder.PARAMETERS, run.parameters)
    for name in PLOTS.keys() - images.keys():  # An earlier report's plot must not pass for ours.
        for ending in ("png", "svg"):
            (run.path / folder.PLOTS / f"{name}.{ending}").unlink(missing_ok=True)
    return run.path / folder.REPORT


def _drawn(run: Run, picture: Picture) -> list[str]:
    """Draw and save a plot. Return its SVG in base 64, and then that of its form for a phone."""
    _, svg = save_figure(picture.draw(run), run.path / folder.PLOTS / picture.name)
    with for_a_phone():
        narrow = rendered(picture.draw(run), "svg")
    return [base64.b64encode(each).decode() for each in (svg.read_bytes(), narrow)]
