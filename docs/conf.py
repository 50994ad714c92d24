"""The settings of the documentation site, which `make docs` builds with no network."""

import sys
from pathlib import Path

import wfcore

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS / "_ext"), str(DOCS.parent / "tools")]

project = "wfcore"
release = version = wfcore.__version__

extensions = ["sphinx.ext.autodoc", "myst_parser", "numpydoc", "reference", "gallery"]
exclude_patterns = ["_ext", "_static"]
myst_heading_anchors = 3  # so that a link to a heading works here as on a git host
smartquotes = False  # which would turn the -- of a flag into a dash

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types
numpydoc_show_class_members = False
add_module_names = False
toc_object_entries_show_parents = "hide"
suppress_warnings = ["ref.citation"]  # a References section may list a source with no mark above

html_theme = "furo"
html_title = f"wfcore {release}"
html_static_path = ["_static"]
html_css_files = ["wfcore.css"]
html_show_copyright = False
html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
