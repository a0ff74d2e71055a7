"""A page of sections with text, plots and tables, in the report's style and in one file."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jinja2
from matplotlib.figure import Figure

from ...diagnostic import Diagnostic
from .. import reporting
from ..reporting.plots.layout import for_a_phone
from ..reporting.plots.style import rendered
from ..reporting.tables import TextTable


@dataclass(frozen=True)
class Drawing:
    """A plot that is yet to be drawn, with its title and a guide to reading it."""

    title: str
    caption: str
    draw: Callable[[], Figure]

    @property
    def name(self) -> str:
        return self.title.lower().replace(" ", "-")

    def images(self) -> list[str]:
        """Return its SVG in base 64, and then that of its form for a phone."""
        wide = rendered(self.draw(), "svg")
        with for_a_phone():
            narrow = rendered(self.draw(), "svg")
        return [base64.b64encode(each).decode() for each in (wide, narrow)]


Part = str | Drawing | TextTable


def page(
    kind: str,
    title: str,
    findings: Sequence[str],
    diagnostics: Sequence[Diagnostic],
    sections: Mapping[str, Sequence[Part]],
) -> str:
    """Return the HTML. The first of the `findings` is its headline. Empty sections are left out."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(reporting.__name__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    every = [part for parts in sections.values() for part in parts]
    return templates.get_template("refit.html").render(
        images={x.name: x.images() for x in every if isinstance(x, Drawing)},
        kind=kind,
        title=title,
        findings=findings,
        diagnostics=diagnostics,
        sections={heading: parts for heading, parts in sections.items() if parts},
    )
