"""The examples and the manual's code run, and the reference leaves nothing out."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dopt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(dopt, name) for name in dopt.__all__ if not name.startswith("_")}
PUBLIC |= {name: getattr(dopt.plots, name) for name in dopt.plots.__all__}


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))


def assert_runs(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path):
    assert_runs(tmp_path, example)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda path: path.stem)
def test_a_page_s_code_runs(page, tmp_path):
    assert_runs(tmp_path, "-c", code_of(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_and_is_in_the_reference(name):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert inspect.getdoc(PUBLIC[name])
    members = vars(PUBLIC[name]) if inspect.isclass(PUBLIC[name]) else ()
    for word in (name, *members):
        assert word.startswith("_") or re.search(rf"\b{word}\b", reference), word
