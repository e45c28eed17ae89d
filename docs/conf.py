"""Sphinx settings. Neither the build nor the pages that it writes need a network."""

import inspect

from docutils import nodes
from latex2mathml.converter import convert

import truncreg

project = "truncreg"
release = truncreg.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # option values in docstrings must survive being copied

autodoc_default_options = {"members": True, "inherited-members": "object,tuple"}
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"truncreg {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

# Every result has these for statsmodels' sake, and refuses to change through them.
REFUSED = ("initialize", "use_t")


def skip_foreign_members(app, what, name, member, skip, options):
    """Leave out what a class inherits from statsmodels and does not override, or refuses."""
    if name in REFUSED:
        return True
    for wrapper in ("fget", "func", "__func__"):
        member = getattr(member, wrapper, member)
    module = getattr(inspect.getmodule(member), "__name__", "truncreg")
    return None if module.startswith("truncreg") else True


def write_mathml(translator, node):
    """Write a formula as MathML, which browsers draw without a script."""
    block = isinstance(node, nodes.math_block)
    latex = node.astext().replace("'", "\N{PRIME}")  # as a superscript it is too small to see
    formula = convert(latex, display="block" if block else "inline")
    translator.body.append(f'<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def setup(app):
    """Register the functions above."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-skip-member", skip_foreign_members)
