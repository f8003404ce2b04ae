"""The README, the docs, the notebooks and the commands that they name all run."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import geomstats_ccm
from docs.conf import PUBLIC

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_code_blocks_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code_of(page):
        if "from ktch" in block and not find_spec("ktch"):
            continue  # it needs pandas 3, so the oldest versions go without it
        exec(block, names)
        said = re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE)
        assert capsys.readouterr().out.splitlines() == said
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert not [link for link in links if not (page.parent / link).exists()]


def test_the_reference_covers_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert not [name for name in PUBLIC if f"`{name}`" not in text]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.name)
def test_notebooks_are_saved_with_outputs_and_run(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()


def test_the_demo(tmp_path):
    command = [sys.executable, "-m", "geomstats_ccm"]
    printed = subprocess.run(
        command, cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    exact, linear = (
        [float(error) for error in re.findall(rf"{name}PGA +(\S+)", printed)]
        for name in ("ConstantCurvature", "Linearized")
    )
    assert len(exact) == 3 and all(a < b for a, b in zip(exact, linear, strict=True))
    assert plt.imread(tmp_path / "demo.png").std() > 0


def test_the_experiments_on_packaged_data_and_their_time_limit():
    from benchmarks import experiments

    sets = experiments.image_sets(None, None)
    assert [X.shape for _, X in sets.values()] == [(100, 4000), (48, 11)]
    space, X = sets["48 textures"]
    assert "out of time" in experiments.measured("`OptimizedPGA`", space, X, limit=0.001)
    error = geomstats_ccm.ConstantCurvaturePGA(space, 1).fit(X).projection_error(X)
    assert experiments.measured("our default", space, X, limit=100).startswith(f"{error:.5g} ")
