"""Sphinx's settings. The source folder is the project's root, so that a link works on the site as in the repository."""

from sphinx.application import Sphinx

import pevlib
from pevlib.inputs import key_help

project, release = "pevlib", pevlib.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_external_toc",
    "sphinx-mathjax-offline",
]
include_patterns = ["README.md", "data/README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]
external_toc_path = "docs/contents.yml"
root_doc = "README"

myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are committed with their pictures
suppress_warnings = ["mystnb.unknown_mime_type"]  # plotly's own form of each figure, beside its picture

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_use_rtype, napoleon_use_ivar = False, True
smartquotes = False  # a value in quotes must be fit to copy
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "pevlib"
html_show_copyright = html_copy_source = False
templates_path, html_static_path, html_css_files = ["site"], ["site/manual.css"], ["manual.css"]
html_additional_pages = {"index": "to_readme.html"}
copybutton_exclude = ".linenos, .gp, .go"


def _link_to_the_keys(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """help() lists the keys of a study in place. The site has a page for them."""
    if key_help.HEADING in lines:
        lines[lines.index(key_help.HEADING) :] = [":doc:`study_keys` lists every key.", ""]


def setup(app: Sphinx) -> None:
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _link_to_the_keys, priority=400)  # before napoleon
