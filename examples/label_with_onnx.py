"""Label beats with onnxruntime and NumPy alone.

    python examples/label_with_onnx.py model.onnx signal.npy r_peaks.npy

The model is one that takes windows of raw samples, as those of `ecgnets train` and experiment=nebf_paper do.
The signal is one lead in mV at the model's sampling rate, and the R peaks are sample numbers.
"""

import json
import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
signal, peaks = np.load(sys.argv[2]), np.load(sys.argv[3])

before, after = about["preprocessing"]["before"], about["preprocessing"]["after"]
peaks = peaks[(peaks >= before) & (peaks + after <= len(signal))]
windows = signal[peaks[:, None] + np.arange(-before, after)].astype(np.float32)
(scores,) = session.run(None, {"inputs": windows})
for peak, best in zip(peaks, scores.argmax(1), strict=True):
    print(peak, about["classes"][best])
