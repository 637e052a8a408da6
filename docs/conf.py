"""Sphinx settings. The build needs no network, and runs every vignette."""

import shutil
from pathlib import Path

import wavestat

# Sphinx reads only its own folder.
HERE = Path(__file__).parent
skipped = shutil.ignore_patterns("demo.py", "__pycache__")
shutil.copytree(HERE.parent / "vignettes", HERE / "vignettes", ignore=skipped, dirs_exist_ok=True)

project = "wavestat"
copyright = "2026, the wavestat developers"
release = wavestat.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_build", "conf.py", "readme_figure.py"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "wavestat"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
