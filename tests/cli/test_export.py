from unittest.mock import Mock

import pytest

from ecgnets.cli import main
from ecgnets.models import export, signature


def test_without_out_the_file_is_named_for_its_format_and_replaces_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["export", "st", "--format", "pt2", "--dtype", "float32"]
    assert main(command) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["model.pt2"]
    assert main(command) == 2
    assert "model.pt2: is already there" in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "n_builds"), [([], 1), (["--test-vector"], 2)])
def test_example_inputs_are_built_again_only_for_a_test_vector(flags, n_builds, tmp_path, monkeypatch):
    counted = Mock(wraps=signature.signature_of)
    monkeypatch.setattr(export, "signature_of", counted)
    monkeypatch.setattr(signature, "signature_of", counted)
    assert main(["export", "st", "--dtype", "float32", "--out", str(tmp_path / "st.onnx"), *flags]) == 0
    assert counted.call_count == n_builds
    assert (tmp_path / "st.test.json").exists() == bool(flags)
