"""The examples, the docstrings and the code in the docs all run."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import DATA, ROOT
from matplotlib.image import imread

import wfcore as wf
from wfcore.cli import main

PAGES = {
    page: page.read_text("utf-8") for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}
BLOCKS = {
    f"{page.stem}-{k}": code
    for page, text in PAGES.items()
    for k, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_index_has_every_public_name():
    reference = PAGES[ROOT / "docs" / "api.md"]
    assert [name for name in wf.__all__ if f"`{name}`" not in reference] == []
