"""Make the links that lead out of docs/ on GitHub work on the site too."""

import re

LINK_TO_EXAMPLE = re.compile(r"\]\((?:\.\./)+examples/([^)]+)\)")
LISTING = """
({label})=
## {name}

```{{literalinclude}} ../examples/{name}
:language: {language}
```
"""


def label_of(name):
    return "example-" + re.sub(r"[\W_]", "-", name)


def list_examples(app, page, source):
    """Print each example on the page that names them all, and point links to it there."""
    if page == "examples":
        for name in dict.fromkeys(LINK_TO_EXAMPLE.findall(source[0])):
            language = "python" if name.endswith(".py") else "cpp"
            source[0] += LISTING.format(label=label_of(name), name=name, language=language)
    source[0] = LINK_TO_EXAMPLE.sub(lambda link: f"](#{label_of(link[1])})", source[0])


def find_licences(app, path, page, source):
    """The README names them from the root."""
    source[0] = re.sub(r"\]\((LICENSE|NOTICE)\)", r"](../\1)", source[0])


def setup(app):
    app.connect("source-read", list_examples)
    app.connect("include-read", find_licences)
    return {"parallel_read_safe": True}
