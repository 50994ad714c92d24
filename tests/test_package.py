"""Importing the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wfcore as wf
from wfcore import _kernels


def python(code, *flags, cwd, **environment):
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=False
    )


def test_every_public_name_loads():
    assert all(getattr(wf, name) is not None for name in wf.__all__)
    with pytest.raises(AttributeError, match="simulat"):
        _ = wf.simulat


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(wf.__file__).parent, tmp_path / "wfcore", ignore=binaries)
    assert "run `pip install -e .`" in python("import wfcore", "-S", cwd=tmp_path).stderr


@pytest.mark.parametrize("name", _kernels.available)
def test_the_instruction_set_can_be_chosen(name, tmp_path):
    shown = python("import wfcore; wfcore.show_config()", cwd=tmp_path, WFCORE_ISA=name).stdout
    assert f"instruction set: {name}\n" in shown


def test_an_unknown_instruction_set_is_refused(tmp_path):
    refusal = python("import wfcore", cwd=tmp_path, WFCORE_ISA="mmx").stderr
    assert "WFCORE_ISA='mmx' cannot run here; use one of baseline" in refusal


def test_a_run_imports_nothing_heavy_and_leaves_denormals_alone(tmp_path):
    code = (
        "import sys, wfcore as wf; wf.simulate(wf.presets.SET_II); tiny = 1e-310;"
        "print({'scipy', 'matplotlib', 'tqdm'} & set(sys.modules), tiny / 2 > 0)"
    )
    assert python(code, cwd=tmp_path).stdout == "set() True\n"


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match="pip install xarray"):
        wf.simulate(wf.presets.SET_I).to_xarray()
