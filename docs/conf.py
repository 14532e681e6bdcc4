"""Sphinx's settings. `python -m sphinx -W docs build/manual` builds the site, and needs no network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project = "pyomo_frac"
extensions = ["myst_parser", "sphinx.ext.autodoc", "offline"]

# The pages are Markdown as GitHub reads it, with the same formulas and the same links to headings.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_sphinx/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
