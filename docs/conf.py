"""Sphinx's settings. `make docs` builds the site."""

import sys
from pathlib import Path

import relay_env

sys.path.append(str(Path(__file__).parent / "_site"))

project = html_title = "relay-env"
release = relay_env.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "array_types",  # This and the rest are in _site.
    "command_options",
    "mathml",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # A link to a heading is then written as on GitHub.
smartquotes_action = "D"  # Dashes only, so that a quoted value can be copied into code.

default_role = "py:obj"  # In a docstring, `name` is code, and a link if the reference has it.
add_module_names = False
autodoc_default_options = {"members": True, "exclude-members": "model_config"}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
napoleon_custom_sections = ["Actions", "Observation", "Reward", "Seeds", "Start and end"]
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
