"""The Python blocks of the manual run, each page from top to bottom, and its links hold."""

import re

import pytest
from conftest import ROOT

import penaltydfo

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_end_with_success(page, tmp_path, monkeypatch, cli, write):
    monkeypatch.chdir(tmp_path)
    namespace, successes = {}, []
    for block in blocks(page):
        if block.startswith("# model.py"):
            successes.append(cli("solve", write(block)).returncode == 0)
        elif not block.startswith("# ensemble.py"):  # test_gest runs that
            exec(block, namespace)
            successes.append(namespace["result"].success)
    assert all(successes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_field_and_option_is_documented():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    names = [*penaltydfo.minimize(sum, [0], max_evals=1), *vars(penaltydfo.Options())]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_map_of_the_code_names_every_folder_of_the_solver():
    text = (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
    folders = [path.parent.name for path in ROOT.glob("penaltydfo/solver/*/__init__.py")]
    assert [name for name in folders if f"`{name}/`" not in text] == []
