"""Link each public name that a page mentions to its entry in the reference."""

import re

from docutils import nodes
from sphinx.util.nodes import make_refnode

NAME = re.compile(r"(?:dopt\.)?([\w.]+)(\(.*\))?", re.S)


def link_names(app, document, page):
    known = app.env.domains["py"].objects
    for code in list(document.findall(nodes.literal)):
        match = NAME.fullmatch(code.astext())
        entry = match and known.get(f"dopt.{match[1]}")
        if entry and not isinstance(code.parent, nodes.reference | nodes.title):
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, code.deepcopy())
            code.replace_self(link)


def setup(app):
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
