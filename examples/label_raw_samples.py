"""Label the beats of a CSV file with onnxruntime and NumPy alone.

    ecgnets export holter --whole --fs 360 --out holter360.onnx
    python examples/label_raw_samples.py holter360.onnx ecg.csv

The file has a line of names, and then a column of mV for each lead, at the export's rate. Each beat is printed with
its sample, its label and its rhythm. docs/export.md lists the export's other outputs.
"""

import json
import sys

import numpy as np
import onnxruntime

model_file = sys.argv[1]
csv_file = sys.argv[2]

session = onnxruntime.InferenceSession(model_file)
# The export names its classes and rhythms in its metadata, as JSON.
metadata = session.get_modelmeta().custom_metadata_map
class_names = json.loads(metadata["classes"])
rhythm_names = json.loads(metadata["rhythms"])

columns = np.loadtxt(csv_file, np.float32, delimiter=",", skiprows=1, ndmin=2)
# The model takes (leads, samples).
signal = columns.T

peaks, labels, rhythms = session.run(["peaks", "labels", "rhythm"], {"signal": signal})
for peak, label, rhythm in zip(peaks, labels, rhythms, strict=True):
    print(peak, class_names[label], rhythm_names[rhythm])
