import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ecgnets.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("src/**/*.md"))]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/aiqp.md",
        "docs/analyses.md",
        "docs/beats.md",
        "docs/beat-features.md",
        "docs/events.md",
        "docs/live.md",
        "docs/holter.md",
        "docs/review.md",
        "docs/models.md",
        "docs/st.md",
        "docs/training.md",
    ],
)
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^ecgnets (export beats [^#\n]*)", (ROOT / name).read_text(), re.MULTILINE):
        assert main(command.split()) == 0
    blocks = python_blocks(ROOT / name)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning")
def test_the_parts_work_on_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = python_blocks(ROOT / "docs" / "extending.md"), {}
    exec("\n".join(block for block in blocks if not block.startswith("# mine.py")), names)
    assert names["module"].history["val/score"][-1][1] > 0.75


@pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning")
@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda page: page.stem)
def test_a_tutorial_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL), {}
    assert blocks
    for language, block in blocks:
        if module := re.match(r"# (\w+\.py)\n", block):
            (tmp_path / module[1]).write_text(block)
            continue
        if language == "python":
            exec(block, names)
            continue
        for line in block.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("ecgnets", 0)


@pytest.mark.parametrize(
    "package",
    ["", ".nn", ".init", ".optim", ".estimators", ".io", ".signal", ".models", ".simulate", ".training"],
)
def test_the_reference_lists_every_public_name(package):
    listed = set(re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE))
    assert set(importlib.import_module(f"ecgnets{package}").__all__) <= listed


def test_a_model_and_a_data_set_of_ones_own(tmp_path, metrics_of):
    blocks = python_blocks(ROOT / "docs" / "extending.md")
    (tmp_path / "mine.py").write_text("\n".join(block for block in blocks if block.startswith("# mine.py")))
    for path, target in {"model/encoded": "Encoded", "data/halves": "Halves"}.items():
        (tmp_path / "my_conf" / path).parent.mkdir(parents=True)
        (tmp_path / "my_conf" / f"{path}.yaml").write_text(f"_target_: mine.{target}")
    command = re.search(r"(ecgnets train --config-dir .*)", (ROOT / "docs" / "extending.md").read_text())[
        1
    ].split()
    overrides = ["trainer.max_epochs=5", "export=false", "figures=false"]
    subprocess.run(
        [sys.executable, "-m", *command, *overrides],
        cwd=tmp_path,
        check=True,
    )
    assert metrics_of(tmp_path / "run")["test/accuracy"] > 0.9
