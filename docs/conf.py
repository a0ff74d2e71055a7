"""Sphinx's settings for the manual as a site that works offline. `make docs` builds it."""

import inspect
import re
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.util.logging import getLogger

import cascadefit

DOCS = Path(__file__).parent
REMOTE = re.compile(
    r"""(?:<(?:script|img|iframe|link|source)\b[^>]*?\b(?:src|href)=|url\(|@import )"""
    r"""["']?((?:https?:)?//[^"')>\s]+)"""
)

project = "cascadefit"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["**.ipynb_checkpoints", "tutorial-work"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The notebook is saved with its output, and a test runs it.
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "literal"
smartquotes = False
html_theme = "furo"
html_title = f"cascadefit {release}"
html_show_copyright = html_copy_source = False
toc_object_entries_show_parents = "hide"
sys.modules["cascadefit.plots"] = cascadefit.plots  # It is an attribute, and autodoc imports it.


def complete_page(app, name, source):
    """Lead links to the README to the front page, and list there the pages that it lacks."""
    source[0] = re.sub(r"\]\(((?:\.\./)*)\.\./README\.md", r"](\1index.md", source[0])
    if name == "index":
        listed, pages = source[0].splitlines(), sorted(app.env.found_docs - {"index"})
        others = [page for page in pages if not any(fnmatch(page, line) for line in listed)]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", "", *others, "```"])


def without_private_signature(app, what, name, member, options, signature, result):
    return ("", result) if what == "class" and ", _" in (signature or "") else None


def skip_constant(app, what, name, member, skip, options):
    """Leave out flags and types, which their module's docstring describes."""
    if what == "module" and not (inspect.isfunction(member) or inspect.isclass(member)):
        return True
    return True if name in ("model_config", "Parameters") else None


def check_offline(app, error):
    """Warn, which fails the build, of anything that a browser would fetch from another host."""
    for file in (*Path(app.outdir).rglob("*.html"), *Path(app.outdir).rglob("*.css")):
        for address in REMOTE.findall(file.read_text("utf-8")):
            getLogger(__name__).warning(f"{file} loads {address}, so the site is not offline.")


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", complete_page)
    app.connect("autodoc-skip-member", skip_constant)
    app.connect("autodoc-process-signature", without_private_signature)
    app.connect("build-finished", check_offline)
