"""Simulated normal and ventricular beats, for training with no recordings at hand."""

from typing import Any

import numpy as np
import torch

from ecgnets.datamodules.windows import FS, BeatWindows, cut_windows
from ecgnets.errors import EcgnetsError
from ecgnets.simulate import simulate_ecg
from ecgnets.training.data import Samples

_CLASSES = ["N", "V"]
# The chance that a V beat follows a normal one. It is high, so that both classes have many beats.
_V_SHARE = 0.3
# The patients are dealt out in turn. With three of them, each split has one.
_SPLIT_OF_PATIENT = ("train", "val", "test", "train", "train")


class SimulatedBeats(BeatWindows):
    """Simulated patients, three fifths of them for training and a fifth each for validation and testing."""

    def __init__(
        self, patients: int = 30, duration_s: float = 60, noise_mv: float = 0.015, seed: int = 0
    ) -> None:
        super().__init__()
        if patients < 3 or duration_s < 5 or noise_mv < 0:
            raise EcgnetsError("Simulated data need patients >= 3, duration_s >= 5 and noise_mv >= 0.")
        self._patients = patients
        self._duration_s = duration_s
        self._noise_mv = noise_mv
        self._seed = seed

    def load(self, split: str) -> Samples:
        windows = []
        targets = []
        groups = []
        seeds = np.random.SeedSequence(self._seed).generate_state(self._patients).tolist()
        for patient, seed in enumerate(seeds):
            if _SPLIT_OF_PATIENT[patient % len(_SPLIT_OF_PATIENT)] != split:
                continue
            ecg = simulate_ecg(
                self._duration_s, FS, seed=seed, s_share=0, v_share=_V_SHARE, noise_mv=self._noise_mv
            )
            patient_windows, is_whole = cut_windows(ecg.signal, ecg.samples)
            windows.append(patient_windows)
            targets += [_CLASSES.index(label) for label in ecg.labels[is_whole]]
            groups += [patient] * len(patient_windows)

        inputs = torch.from_numpy(np.concatenate(windows))
        return Samples(inputs, torch.tensor(targets), groups=np.array(groups))

    def metadata(self) -> dict[str, Any]:
        return self.describe(_CLASSES, "simulated", {"simulated": True, "patients": self._patients})
