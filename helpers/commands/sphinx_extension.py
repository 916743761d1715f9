"""What the site needs from Sphinx beyond the settings in ``_config.yml``."""

import os
from dataclasses import dataclass, field
from typing import Any

from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle


def _round() -> BracketStyle:
    return BracketStyle(left="(", right=")")


@dataclass
class RoundBrackets(AuthorYearReferenceStyle):
    """Berry (1994), as economists write it."""

    bracket_parenthetical: BracketStyle = field(default_factory=_round)
    bracket_textual: BracketStyle = field(default_factory=_round)


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], _: object) -> None:
    """Jupyter Book puts Thebe, which needs the network, on each page twice: a script error."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}"
    ]


def setup(app: Sphinx) -> dict[str, Any]:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round_brackets", RoundBrackets)
    # Sphinx rereads a notebook only when that file changes. A plain `jupyter-book build .` would
    # then keep numbers from an older package or from other data.
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)
    app.connect("html-page-context", _drop_thebe)
    # A progress bar would leave its traces on the page.
    os.environ["TQDM_DISABLE"] = "1"
    return {"parallel_read_safe": True}
