from ecgnets.cli import main


def test_without_out_the_file_is_named_for_its_format_and_replaces_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["export", "st", "--format", "pt2", "--dtype", "float32"]
    assert main(command) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["model.pt2"]
    assert main(command) == 2
    assert "model.pt2: is already there" in capsys.readouterr().err
