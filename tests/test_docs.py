"""The Python blocks of the manual run, each page from top to bottom, and its links hold."""

import re
import shlex
import shutil
import subprocess

import pytest
from conftest import ROOT

import penaltydfo

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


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


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [anchor for path, anchor in targets if anchor and anchor not in anchors(path)] == []


def test_every_field_and_option_is_documented():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    names = [*penaltydfo.minimize(sum, [0], max_evals=1), *vars(penaltydfo.Options())]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_map_of_the_code_names_every_folder_of_the_solver():
    text = (ROOT / "docs" / "code.md").read_text(encoding="utf-8")
    folders = [path.parent.name for path in ROOT.glob("penaltydfo/solver/*/__init__.py")]
    assert [name for name in folders if f"`{name}/`" not in text] == []


def follow(page, cli, write, folder):
    """Runs a page's commands on the beam, and returns what each `solve` printed."""
    shutil.copy(ROOT / "examples" / "beam.inp", folder)
    write(blocks(page, "toml")[0], "beam.toml")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "penaltydfo":
            subprocess.run([program, *arguments], cwd=folder, check=True)
            continue
        done = cli(*arguments)
        assert done.returncode == ("exits with 1" in line), done.stdout + done.stderr
        if arguments[0] == "solve":
            yield done.stdout


def mass_in(report):
    return float(re.search(r"mass ([\d.]+) kg,", report)[1])


needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs ccx on the PATH")


@needs_calculix
def test_the_tutorial(cli, write, tmp_path):
    _, resumed, eased = follow(ROOT / "docs" / "tutorial.md", cli, write, tmp_path)
    assert "(10 from the journal)" in resumed
    assert "from the journal" in eased
    assert mass_in(eased) < 0.95 * mass_in(resumed)
    assert "<= 8" in (tmp_path / "beam.html").read_text().replace("&lt;", "<")


@needs_calculix
def test_the_readme_shows_what_its_study_prints(cli, write, tmp_path):
    (printed,), (shown,) = follow(PAGES[0], cli, write, tmp_path), blocks(PAGES[0], "text")
    assert shown.splitlines()[0] in printed
    assert mass_in(printed) == pytest.approx(mass_in(shown), rel=5e-3)
