"""The examples, the docstrings and the code in the docs all run."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import DATA, ROOT, assert_mean
from matplotlib import pyplot
from matplotlib.image import imread

import wfcore as wf
from wfcore.cli import main

PAGES = {
    page: page.read_text("utf-8") for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}
PYTHON = re.compile(r"```python\n(.*?)```", re.DOTALL)
TUTORIALS = ("laboratory-evolution", "ancient-genomes")  # whose blocks make one script
BLOCKS = {
    f"{page.stem}-{k}": code
    for page, text in PAGES.items()
    if page.stem not in TUTORIALS
    for k, code in enumerate(PYTHON.findall(text))
}
COMMANDS = re.findall(r"^wfcore (.*)", "\n".join(PAGES.values()), re.MULTILINE)


def run(script, folder):
    command = [sys.executable, "-W", "error::UserWarning:__main__", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", BLOCKS)
def test_python_in_the_docs(name, tmp_path):
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "block.py").write_text(BLOCKS[name], "utf-8")
    assert run("block.py", tmp_path)


def run_tutorial(name, folder, monkeypatch):
    """Run a tutorial's blocks in order, check its figure, and return its variables."""
    monkeypatch.chdir(folder)
    code = "\n".join(PYTHON.findall(PAGES[ROOT / "docs" / f"{name}.md"]))
    (folder / "tutorial.py").write_text(code, "utf-8")
    left = runpy.run_path("tutorial.py")
    pyplot.close(left["figure"])
    assert imread(f"{name}.png").std() > 0.05
    return left


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_laboratory_tutorial_finds_the_size_and_the_selected_sites(tmp_path, monkeypatch):
    left = run_tutorial("laboratory-evolution", tmp_path, monkeypatch)
    selected, found = left["true_s"] > 0, left["found"]
    assert left["size"] == pytest.approx(300, rel=0.1)
    assert (found & selected).sum() >= 7
    assert (found & ~selected).sum() <= 3
    assert_mean(left["scan"].estimate["s"][selected], 0.1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_ancient_tutorial_needs_its_calibration_and_finds_selected_sites(tmp_path, monkeypatch):
    left = run_tutorial("ancient-genomes", tmp_path, monkeypatch)
    assert (left["scan"].p_value < 0.05).mean() > 0.09
    assert_mean(left["calibrated"].p_value < 0.05, 0.05)
    found, selected = set(left["table"].locus[left["found"]]), {"snp300", "snp1100", "snp1700"}
    assert len(found & selected) >= 2
    assert len(found - selected) <= 1


@pytest.mark.parametrize("command", [c for c in COMMANDS if c.startswith(("simulate --", "fit "))])
def test_commands_in_the_docs(command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)) == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(script, tmp_path):
    printed = run(script, tmp_path)
    if script.stem == "main_job":
        assert "SET II" in printed
    else:
        assert imread(tmp_path / f"{script.stem}.png").std() > 0.05


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(wf.__path__, "wfcore.")]
    modules = [importlib.import_module(name) for name in names if "._" not in name]
    failed, tried = map(sum, zip(*map(doctest.testmod, modules), strict=True))
    assert failed == 0 < tried


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
            words = [re.sub(r"[^\w\- ]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in words]


def test_the_index_has_every_public_name():
    reference = PAGES[ROOT / "docs" / "api.md"]
    assert [name for name in wf.__all__ if f"`{name}`" not in reference] == []
