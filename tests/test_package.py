import doctest
import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ecgnets
from ecgnets import _kernels
from ecgnets.cli import main
from ecgnets.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
MODULES = [module.name for module in pkgutil.walk_packages(ecgnets.__path__, "ecgnets.")]


def modules_after(code, folder):
    script = f"import sys\nfrom ecgnets.cli import main\n{code}\nprint(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    return set(printed.splitlines()[-1].split())


def test_public_names_exist_and_examples_in_docstrings_run():
    modules = [importlib.import_module(name) for name in ["ecgnets", *MODULES]]
    assert all(hasattr(module, name) for module in modules for name in getattr(module, "__all__", ()))
    failed, attempted = map(sum, zip(*map(doctest.testmod, modules), strict=True))
    assert failed == 0
    assert attempted > 20


def test_help_imports_nothing_heavy(tmp_path):
    commands = [[], *([name] for name in COMMANDS if name != "train")]
    code = f"for c in {commands}:\n try: main([*c, '--help'])\n except SystemExit: pass"
    assert not {"torch", "numpy", "scipy", "pandas", "matplotlib"} & modules_after(code, tmp_path)


def test_the_three_analyses_never_import_lightning(tmp_path):
    code = """
for task in ("beats", "st", "aiqp"):
    assert main(["simulate", task, "--out", task + ".csv"]) == 0
    assert main([task, task + ".csv", "--out", "out"]) == 0
"""
    assert not {"lightning", "hydra"} & modules_after(code, tmp_path)
    assert {"beats.beats.png", "st.st.png", "aiqp.csv"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_a_mistyped_command(capsys):
    assert main(["trian"]) == 2
    assert "Did you mean 'train'" in capsys.readouterr().err


@pytest.mark.parametrize("compiler", [{}, {"CC": "false", "CXX": "false"}], ids=["compiler", "none"])
def test_a_wheel_holds_everything_and_trains_outside_the_checkout(tmp_path, compiler):
    pytest.importorskip("setuptools")
    for name in ("src", "conf", "datamodules"):
        built = shutil.ignore_patterns("__pycache__", "*.egg-info", "*.so")
        shutil.copytree(ROOT / name, tmp_path / "tree" / name, ignore=built)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "tree")
    sources = {
        path.name
        for name in ("src", "conf", "datamodules")
        for path in (tmp_path / "tree" / name).rglob("*.*")
    }
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=tmp_path / "tree",
        env=os.environ | compiler,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("tree/dist/*.whl"))) as wheel:
        assert sources <= {Path(name).name for name in wheel.namelist()}
        wheel.extractall(tmp_path / "site")
    code = f"""
from ecgnets import _kernels
assert bool(_kernels.library()) == {bool(_kernels.library()) and not compiler}
import ecgnets.cli, ecgnets.conf, ecgnets.datamodules
assert all("site/ecgnets" in module.__file__ for module in (ecgnets, ecgnets.conf, ecgnets.datamodules))
raise SystemExit(ecgnets.cli.main("train trainer.max_epochs=2 export=false figures=false".split()))
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert any(tmp_path.glob("outputs/*/*/metrics.json"))
