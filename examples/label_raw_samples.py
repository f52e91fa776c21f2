"""Label the beats of a CSV file with onnxruntime and NumPy alone.

    ecgnets export holter --whole --fs 360 --out holter360.onnx
    python examples/label_raw_samples.py holter360.onnx ecg.csv

The file has a line of names, and then a column of mV for each lead, at the export's rate.
"""

import json
import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
signal = np.loadtxt(sys.argv[2], np.float32, delimiter=",", skiprows=1, ndmin=2).T

peaks, labels, rhythms = session.run(["peaks", "labels", "rhythm"], {"signal": signal})
for peak, label, rhythm in zip(peaks, labels, rhythms, strict=True):
    print(peak, about["classes"][label], about["rhythms"][rhythm])
