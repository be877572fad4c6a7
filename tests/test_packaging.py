"""The wheel works outside the checkout."""

import re
import subprocess
import sys
import zipfile

from conftest import ROOT


def test_the_wheel_is_complete(tmp_path, cli):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / "penaltydfo" / "py.typed").exists()
    assert "penaltydfo.cli:app" in next(site.glob("*.dist-info/entry_points.txt")).read_text()
    description = next(site.glob("*.dist-info/METADATA")).read_text(encoding="utf-8")
    assert "## Limits" in description and "## Citing" in description
    assert all(link.startswith("https://") for link in re.findall(r"\]\((.*?)\)", description))
    for command in (
        "init",
        "solve model.py -o report.json",
        "inspect report.json --html page.html",
    ):
        assert cli(*command.split(), cwd=site).returncode == 0
