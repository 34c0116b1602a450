"""Settings for Sphinx. Build the manual with ``make docs``."""

from importlib.metadata import version as installed_version

project = "pyfast"
author = "the pyfast developers"
release = installed_version("pyfast-admm")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_show_copyright = False
html_theme_options = {"page_width": "1200px"}
