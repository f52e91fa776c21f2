"""Label beats with onnxruntime and NumPy alone.

    ecgnets export holter --format onnx --out holter.onnx
    python examples/label_with_onnx.py holter.onnx signal.npy r_peaks.npy [SAMPLING_RATE]

The signal is unfiltered, in mV: (leads, samples), or one lead. The R peaks are sample numbers from any detector.
Without a sampling rate, the signal is taken to be at the model's. Models that take windows of one lead, as those
of experiment=nebf_paper do, work too.
"""

import json
import sys

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
signal, given_peaks = np.atleast_2d(np.load(sys.argv[2])), np.load(sys.argv[3])

peaks = given_peaks
if len(sys.argv) > 4:
    # Resampling by Fourier transform also takes out what would alias.
    length = round(signal.shape[1] * about["sampling_rate"] / float(sys.argv[4]))
    peaks = np.round(peaks * length / signal.shape[1])
    signal = np.fft.irfft(np.fft.rfft(signal), length) * length / signal.shape[1]
signal, peaks = signal.astype(np.float32), peaks.astype(np.int64)

if session.get_inputs()[0].name == "signal":
    inputs = {"signal": signal, "peaks": peaks}
else:
    before, after = about["preprocessing"]["before"], about["preprocessing"]["after"]
    whole = (peaks >= before) & (peaks + after <= signal.shape[1])
    inputs, given_peaks = (
        {"inputs": signal[0, peaks[whole, None] + np.arange(-before, after)]},
        given_peaks[whole],
    )

scores = session.run(None, inputs)[0]
for peak, best in zip(given_peaks, scores.argmax(1), strict=True):
    print(peak, about["classes"][best])
