"""Settings of the manual's site, which `./run docs` builds. It loads nothing from the network."""

import sys
from pathlib import Path

import dopt

sys.path.append(str(Path(__file__).parent / "_sphinx"))

project = "dopt"
version = release = dopt.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "mathml",
    "names",
    "repository",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since quoted words are often strings to be typed

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "tuple, object"}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give types and shapes
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"dopt {release}"
html_math_renderer = "mathml"
html_static_path = ["_sphinx/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False


def skip_fields_of_tuples(app, kind, name, member, skip, options):
    """The class's docstring describes them, and their own give only their positions."""
    return skip or (member.__doc__ or "").startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-skip-member", skip_fields_of_tuples)
