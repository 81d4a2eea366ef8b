"""The examples in the README and the docs, and the notebooks, run as written."""

import re
import shlex

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import jaxcensor as jc
from jaxcensor.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|toml|csv|output)(?: +(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("default::jaxcensor.ApproximationWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, file, text in BLOCK.findall(page.read_text()):
        if file:
            (tmp_path / file).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "output":
            assert text in capsys.readouterr().out
        elif language == "console":
            for command in re.findall(r"^\$ (?:\./run )?jaxcensor (.*)", text.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command
    plt.close("all")


@pytest.mark.core
@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = [link.partition("#")[0] for link in re.findall(r"\]\(([^)]+)\)", prose) if "://" not in link]
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.core
def test_every_public_name_loads_and_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in jc.__all__ if getattr(jc, name) and not re.search(rf"`(jc\.|@jc\.)?{name}\b", page)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
