"""A Sphinx extension that makes a plain ``jupyter-book build .`` read, and so run, every page.

Sphinx rereads a notebook only when that file changes, and would keep numbers computed by an
older package or from other data.
"""

from typing import Any

from sphinx.application import Sphinx


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)
    return {"parallel_read_safe": True}
