import json
from functools import cache

import onnxruntime
import pytest

from ecgnets.cli import main


class Exported:
    """A whole export, run as its users do: with onnxruntime alone."""

    def __init__(self, path):
        self.path = path
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(path, options)
        entries = self.session.get_modelmeta().custom_metadata_map
        self.about = {key: json.loads(value) for key, value in entries.items()}

    def __call__(self, **inputs):
        names = [output.name for output in self.session.get_outputs()]
        return dict(zip(names, self.session.run(None, inputs), strict=True))


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    @cache
    def export(model, fs, *flags):
        path = tmp_path_factory.mktemp("whole") / "whole.onnx"
        assert main(["export", str(model), "--whole", "--fs", str(fs), "--out", str(path), *flags]) == 0
        return Exported(path)

    return export
