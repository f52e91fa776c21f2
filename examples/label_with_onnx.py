"""Label beats with onnxruntime and NumPy alone.

    ecgnets export holter --format onnx --out holter.onnx
    python examples/label_with_onnx.py holter.onnx signal.npy r_peaks.npy [SAMPLING_RATE]

The signal is unfiltered, in mV: (leads, samples), or one lead. The R peaks are sample numbers from any detector.
Without a sampling rate, the signal is taken to be at the model's. Models that take windows of one lead, as those
of experiment=nebf_paper do, work too. Each beat is printed with its R peak, as it was given, and its label.
"""

import json
import sys

import numpy as np
import onnxruntime


def resample(
    signal: np.ndarray, peaks: np.ndarray, fs: float, new_fs: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the signal and its R peaks at another rate."""
    length = signal.shape[1]
    new_length = round(length * new_fs / fs)
    # Resampling by Fourier transform also takes out what would alias.
    spectrum = np.fft.rfft(signal)
    new_signal = np.fft.irfft(spectrum, new_length) * new_length / length
    new_peaks = np.round(peaks * new_length / length)
    return new_signal, new_peaks


def cut_windows(
    lead: np.ndarray, peaks: np.ndarray, before: int, after: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a window for each R peak that has room for one, and a mask of those peaks."""
    has_room = (peaks >= before) & (peaks + after <= len(lead))
    lags = np.arange(-before, after)
    return lead[peaks[has_room, None] + lags], has_room


model_file, signal_file, peaks_file = sys.argv[1:4]
session = onnxruntime.InferenceSession(model_file)
# The export describes itself in its metadata, where each value is JSON.
texts = session.get_modelmeta().custom_metadata_map
metadata = {key: json.loads(text) for key, text in texts.items()}

signal = np.atleast_2d(np.load(signal_file))
given_peaks = np.load(peaks_file)
peaks = given_peaks
if len(sys.argv) > 4:
    signal, peaks = resample(signal, peaks, fs=float(sys.argv[4]), new_fs=metadata["sampling_rate"])
signal = signal.astype(np.float32)
peaks = peaks.astype(np.int64)

takes_whole_signal = session.get_inputs()[0].name == "signal"
if takes_whole_signal:
    inputs = {"signal": signal, "peaks": peaks}
else:
    window = metadata["preprocessing"]
    windows, has_room = cut_windows(signal[0], peaks, window["before"], window["after"])
    inputs = {"inputs": windows}
    given_peaks = given_peaks[has_room]

# The first output has a row for each beat, and a column for each class.
scores = session.run(None, inputs)[0]
for peak, label in zip(given_peaks, scores.argmax(axis=1), strict=True):
    print(peak, metadata["classes"][label])
