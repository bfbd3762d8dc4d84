"""The code of the manual, the examples and the docstrings runs, and nothing is left out of them."""

import ast
import doctest
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import dopt

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
PUBLIC = {name: getattr(dopt, name) for name in dopt.__all__ if not name.startswith("_")}
PUBLIC |= {name: getattr(dopt.plots, name) for name in dopt.plots.__all__}
FENCED = re.compile(r"^```(\S*)\n(.*?)^```", re.S | re.M)


def read(path):
    return path.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def code_of(page):
    """A page's Python, on the lines where it stands, so that a traceback points into the page."""
    text, code = read(page), ""
    for block in FENCED.finditer(text):
        if block[1] == "python":
            code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + block[2]
    return code


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def members_of(name):
    """The public name and its public members, with those that it inherits from dopt's classes."""
    found = {name: PUBLIC[name]}
    for base in reversed(getattr(PUBLIC[name], "__mro__", ())):
        if base.__module__.startswith("dopt"):
            found |= {f"{name}.{key}": value for key, value in vars(base).items() if key[0] != "_"}
    return found


DOCSTRINGS = {
    path: text
    for name in PUBLIC
    for path, member in members_of(name).items()
    if ">>>" in (text := inspect.getdoc(member) or "")
}


@pytest.fixture
def folder(tmp_path, monkeypatch, request):
    """An empty working folder. With --draw, pictures that the manual shows are copied from it."""
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")
    if request.config.getoption("draw"):
        for picture in tmp_path.glob("*.png"):
            if any(f"{picture.name})" in read(page) for page in PAGES):
                shutil.copy(picture, DOCS)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_is_listed(example, folder):
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert example.name in read(DOCS / "examples.md")


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=name_of)
def test_a_page_s_code_runs(page, folder):
    exec(compile(code_of(page), str(page), "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("path", DOCSTRINGS)
def test_a_docstring_s_example_prints_what_it_shows(path, folder):
    example = doctest.DocTestParser().get_doctest(
        DOCSTRINGS[path], {"dopt": dopt, "np": np}, path, None, 0
    )
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading_that_exist(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCED.sub("", read(page)))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_and_is_in_the_reference(name):
    assert inspect.getdoc(PUBLIC[name])
    members = vars(PUBLIC[name]) if inspect.isclass(PUBLIC[name]) else ()
    for word in (name, *members):
        assert word.startswith("_") or re.search(rf"\b{word}\b", read(DOCS / "reference.md")), word


def test_the_site_has_an_entry_for_each_public_name():
    directives = "".join(map(read, DOCS.glob("api/*.rst")))
    assert set(re.findall(r":: dopt\.(\w+)", directives)) == set(dopt.__all__) - {"__version__"}


def test_each_message_on_the_page_of_warnings_is_one_that_the_code_gives():
    strings = " ".join(
        node.value
        for module in Path(dopt.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(read(module)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ).lower()
    messages = re.findall(
        r"^\| (?!dopt says|---)(.*?)(?: \(W.*?\))? \|", read(DOCS / "trust.md"), re.M
    )
    phrases = re.split(r";|\.\.\.", ";".join(messages).replace("`", "").lower())
    assert len(messages) > 50
    assert [phrase for phrase in phrases if phrase.strip() not in strings] == []
