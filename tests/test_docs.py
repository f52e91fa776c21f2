import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ecgnets.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("src/**/*.md"))]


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
    "name", ["README.md", "docs/aiqp.md", "docs/beats.md", "docs/models.md", "docs/st.md"]
)
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^ecgnets (export beats [^#\n]*)", (ROOT / name).read_text(), re.MULTILINE):
        assert main(command.split()) == 0
    blocks = python_blocks(ROOT / name)
    assert blocks
    exec("\n".join(blocks), {})


def test_a_model_and_a_data_set_of_ones_own(tmp_path, metrics_of):
    (tmp_path / "mine.py").write_text("\n".join(python_blocks(ROOT / "docs" / "extending.md")))
    for path, target in {"model/linear": "Linear", "data/halves": "Halves"}.items():
        (tmp_path / "my_conf" / path).parent.mkdir(parents=True)
        (tmp_path / "my_conf" / f"{path}.yaml").write_text(f"_target_: mine.{target}")
    command = re.search(r"PYTHONPATH=\. (.*)", (ROOT / "docs" / "extending.md").read_text())[1].split()
    overrides = ["trainer.max_epochs=5", "export=false", "hydra.run.dir=run"]
    subprocess.run(
        [sys.executable, "-m", *command, *overrides],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": "."},
        check=True,
    )
    assert metrics_of(tmp_path / "run")["test/accuracy"] > 0.9
