"""Give a real patient's beats another rhythm, to train on more patients with each rhythm than exist."""

import numpy as np

from ecgnets.simulate.ecg import SimulatedECG
from ecgnets.simulate.rhythms import draw_rhythm

# In seconds from R.
_P_WAVE, _QRS_ONSET, _QRS_END = (-0.28, -0.06), -0.09, 0.08
_FEWEST_NORMAL_BEATS = 30


def splice_rhythm(
    signal: np.ndarray,
    fs: float,
    samples: np.ndarray,
    labels: np.ndarray,
    beats: int,
    rng: np.random.Generator,
) -> SimulatedECG | None:
    """Take an annotated lead apart into P waves and QRS-T complexes, and add them up in a drawn rhythm.

    An S beat is a normal complex after an altered P wave. Returns None if the lead has too little sinus
    rhythm to draw on.
    """
    times, rr = samples / fs, np.diff(samples, prepend=samples[:1], append=samples[-1:]) / fs
    normal = (labels == "N") & (np.roll(labels, 1) == "N") & (np.roll(labels, -1) == "N")
    steady = normal & (np.abs(rr[1:] - rr[:-1]) < 0.08 * rr[1:]) & (rr[1:] > 0.55)
    # Fibrillation has steady beats too, by chance, but no P waves to take.
    steady &= np.convolve(steady, np.ones(15), "same") > 0.6 * np.convolve(normal, np.ones(15), "same")
    sinus, ectopic = np.flatnonzero(steady), np.flatnonzero((labels == "V") & (rr[1:] > 0.65))
    if len(sinus) < _FEWEST_NORMAL_BEATS:
        return None

    intervals, kinds, atria = map(np.array, zip(*draw_rhythm(rng, beats, len(ectopic) > 2), strict=True))
    places = 0.5 + np.cumsum(intervals)
    sources = sinus[(rng.integers(len(sinus)) + np.arange(beats)) % len(sinus)]
    p_lags = np.arange(*_P_WAVE, 1 / fs)
    p_waves = _cut(signal, fs, times[sources, None] + p_lags)
    p_size = np.ptp(p_waves.mean(axis=0))
    p_waves[atria == "ectopic"] = _ectopic_p_waves(p_waves, p_lags, rng)[atria == "ectopic"]
    # Without a P wave the noise that lay on it stays.
    p_waves[np.isin(atria, ["none", "fibrillation"])] -= p_waves[atria == "sinus"].mean(axis=0)

    if len(ectopic):
        sources = np.where(kinds == "V", rng.choice(ectopic, beats), sources)
    length = np.minimum(rr[1:][sources] - 0.24, 0.58)
    # The T wave comes sooner at a faster rate.
    recent = np.convolve(np.pad(intervals, (7, 0), mode="edge"), np.ones(8) / 8, "valid")
    pace = np.clip(rr[1:][sources] / (0.7 * recent + 0.3 * intervals), 0.7, 2.0) ** 0.4
    pace = np.where(kinds == "V", 1, pace)
    lags = np.arange(_QRS_ONSET, 0.7, 1 / fs)
    source_lags = np.minimum(lags + np.maximum(lags - _QRS_END, 0) * (pace[:, None] - 1), length[:, None])
    complexes = _cut(signal, fs, times[sources, None] + source_lags) * (kinds != "")[:, None]
    # Early beats are conducted a little differently.
    change = np.where(kinds == "S", rng.normal(0, 0.08) + rng.normal(0, 0.04, beats), 0)
    complexes *= 1 + change[:, None]

    total = round((places[-1] + 1) * fs)
    spliced = _add_up(p_waves, places + p_lags[0], fs, total) + _add_up(
        complexes, places + lags[0], fs, total
    )
    clock = np.arange(total) / fs
    fibrillating = np.interp(clock, places, atria == "fibrillation")
    spliced += fibrillating * rng.uniform(0.02, 0.35) * p_size * _fibrillation_waves(clock, rng)
    spliced += rng.normal(0, rng.uniform(0.002, 0.012) * np.median(np.ptp(complexes, axis=1)), total)
    return SimulatedECG(spliced, fs, np.round(places[kinds != ""] * fs).astype(np.int64), kinds[kinds != ""])


def _cut(signal: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The signal at each row of times, less the line between its ends."""
    waves = signal[np.clip(np.round(times * fs).astype(int), 0, len(signal) - 1)].astype(float)
    ends = max(round(0.015 * fs), 1)
    first, last = waves[:, :ends].mean(axis=1, keepdims=True), waves[:, -ends:].mean(axis=1, keepdims=True)
    return waves - first - (last - first) * (times - times[:, :1]) / np.ptp(times, axis=1, keepdims=True)


def _ectopic_p_waves(sinus: np.ndarray, lags: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The P waves of another focus: smaller, inverted or biphasic, and earlier or later."""
    usual = sinus.mean(axis=0)
    moved = np.interp(lags - rng.uniform(-0.03, 0.05), lags, usual, left=0, right=0)
    bump = np.exp(-0.5 * ((lags - rng.uniform(-0.2, -0.1)) / rng.uniform(0.015, 0.03)) ** 2)
    return sinus - usual + rng.uniform(-0.7, 1.1) * moved + rng.normal(0, 0.4) * np.ptp(usual) * bump


def _fibrillation_waves(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    knots = np.arange(0, clock[-1] + 1, 0.3)
    cycles = np.cumsum(0.3 * rng.normal(rng.uniform(4.5, 7.5), 1.0, len(knots)))
    phase = 2 * np.pi * np.interp(clock, knots, cycles)
    return np.interp(clock, knots, rng.uniform(0.3, 1.5, len(knots))) * (
        np.sin(phase) + 0.3 * np.sin(2 * phase)
    )


def _add_up(waves: np.ndarray, starts_s: np.ndarray, fs: float, total: int) -> np.ndarray:
    columns = np.round(starts_s * fs).astype(int)[:, None] + np.arange(waves.shape[1])
    return np.bincount(columns.ravel(), waves.ravel(), total)
