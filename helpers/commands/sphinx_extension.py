"""What the site needs from Sphinx beyond the settings in ``_config.yml``."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive
from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from helpers.commands import chapters
from helpers.display.ledger import ledger_html
from helpers.display.records import records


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


class _Ledger(Directive):
    """Marks the place for one paper's entries, which are known only once every chapter has run.

    Each line of its content is ``Table 1: what that table is about``.
    """

    required_arguments, has_content = 1, True

    def run(self) -> list[nodes.Node]:
        subjects = dict(line.split(": ", 1) for line in self.content if line)
        return [nodes.container(ledger=self.arguments[0], subjects=subjects)]


def _fill_ledger(app: Sphinx, doctree: nodes.document, page: str) -> None:
    places = [node for node in doctree.findall(nodes.container) if "ledger" in node]
    if not places:
        return
    executed, root = Path(app.env.mystnb_config.output_folder), Path(app.srcdir)  # type: ignore[attr-defined]
    entries = []
    for path in chapters.notebooks(root):
        name = path.relative_to(root).with_suffix("").as_posix()
        source = app.env.titles[name].astext(), app.builder.get_relative_uri(page, name)
        notebook = chapters.read_notebook(executed / path.relative_to(root))
        entries += [
            (source, record["ledger"]) for record in records(notebook) if "ledger" in record
        ]
    for place in places:
        html = ledger_html(place["ledger"], entries, place["subjects"])
        place += nodes.raw("", html, format="html")


def _hide_constructor(app: Sphinx, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """A class with private fields is a result, which readers are given and never build."""
    signature = rest[2] or ""
    return ("", None) if what == "class" and re.search(r"[( ]_", signature) else None


def setup(app: Sphinx) -> dict[str, Any]:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round_brackets", RoundBrackets)
    # Sphinx rereads a notebook only when that file changes. A plain `jupyter-book build .` would
    # then keep numbers from an older package or from other data.
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)
    app.connect("html-page-context", _drop_thebe)
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-signature", _hide_constructor)
    app.add_directive("ledger", _Ledger)
    app.connect("doctree-resolved", _fill_ledger)
    # A progress bar would leave its traces on the page.
    os.environ["TQDM_DISABLE"] = "1"
    return {"parallel_read_safe": True}
