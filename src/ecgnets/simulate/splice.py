"""Give a real patient's beats another rhythm, to train on more patients with each rhythm than exist."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgnets.simulate.ecg import SimulatedECG
from ecgnets.simulate.rhythms import Event, draw_rhythm

# In seconds from R.
_P_WAVE = (-0.28, -0.06)
_QRS_ONSET = -0.09
_QRS_END = 0.08
_FEWEST_NORMAL_BEATS = 30
# In a ventricular run faster than this, the T wave shortens.
_V_CYCLE_S = 0.55
# In this share of the patients, every beat of a run has a shape of its own.
_MULTIFORM_SHARE = 0.4
# How many times its own rate a T wave is fitted to. The second brings a resting patient's to 220 a minute.
_MOST_SPEED_UP = 2.0
_MOST_IN_RUNS = 4.0


def splice_rhythm(
    signal: np.ndarray,
    fs: float,
    samples: np.ndarray,
    labels: np.ndarray,
    beats: int,
    rng: np.random.Generator,
    draw: Callable[[np.random.Generator, int, bool], list[Event]] = draw_rhythm,
    long_runs: bool = False,
) -> SimulatedECG | None:
    """Take an annotated lead apart into P waves and QRS-T complexes, and add them up in a drawn rhythm.

    An S beat is a normal complex after an altered P wave. The T wave shortens with the rate. With
    ``long_runs`` it does so up to the fastest rates and in ventricular runs, whose beats then share a shape.
    Returns None if the lead has too little sinus rhythm to draw on.
    """
    times = samples / fs
    rr_after = np.diff(samples, append=samples[-1:]) / fs
    sinus = _sinus_beats(rr_after, labels)
    ventricular = np.flatnonzero((labels == "V") & (rr_after > 0.65))
    if len(sinus) < _FEWEST_NORMAL_BEATS:
        return None
    intervals, kinds, atria = map(np.array, zip(*draw(rng, beats, len(ventricular) > 2), strict=True))
    sources = sinus[(rng.integers(len(sinus)) + np.arange(beats)) % len(sinus)]

    p_lags = np.arange(*_P_WAVE, 1 / fs)
    p_waves = _cut(signal, fs, times[sources, None] + p_lags)
    p_size = np.ptp(p_waves.mean(axis=0))
    # In many leads the P wave can hardly be seen.
    p_waves -= rng.choice([0, rng.uniform(0, 0.9)]) * p_waves.mean(axis=0)
    p_waves[atria == "ectopic"] = _ectopic_p_waves(p_waves, p_lags, rng)[atria == "ectopic"]
    # Without a P wave the noise that lay on it stays.
    with_sinus_wave = p_waves[atria == "sinus"] if "sinus" in atria else p_waves[atria != "ectopic"]
    p_waves[~np.isin(atria, ["sinus", "ectopic"])] -= with_sinus_wave.mean(axis=0)

    if len(ventricular):
        focus = _foci(kinds, rng) if long_runs else np.arange(beats)
        sources = np.where(kinds == "V", rng.choice(ventricular, beats)[focus], sources)
    lags = _retimed_lags(rr_after[sources], intervals, kinds, fs, long_runs)
    complexes = _cut(signal, fs, times[sources, None] + lags)
    # Early beats are conducted a little differently.
    change = np.where(kinds == "S", rng.normal(0, 0.08) + rng.normal(0, 0.04, beats), 0)
    if long_runs:
        change += (kinds == "V") * rng.normal(0, 0.05, beats)
    complexes *= ((kinds != "") * (1 + change))[:, None]

    places = 0.5 + np.cumsum(intervals)
    clock = np.arange(round((places[-1] + 1) * fs)) / fs
    spliced = _add_up(p_waves, places + p_lags[0], fs, len(clock))
    spliced += _add_up(complexes, places + _QRS_ONSET, fs, len(clock))
    spliced += p_size * np.interp(clock, places, atria == "fibrillation") * _fibrillation_waves(clock, rng)
    if (fluttering := atria == "flutter").any():
        waves = _flutter_waves(clock, places, intervals, fluttering, rng)
        spliced += p_size * np.interp(clock, places, fluttering) * waves
    spliced += np.median(np.ptp(complexes, axis=1)) * _muscle_noise(clock, rng)
    return SimulatedECG(spliced, fs, np.round(places[kinds != ""] * fs).astype(np.int64), kinds[kinds != ""])


def splice_leads(
    signal: np.ndarray, fs: float, samples: np.ndarray, labels: np.ndarray, events: Sequence[Event], seed: int
) -> SimulatedECG | None:
    """Set all of ``(leads, samples)`` in the given rhythm, with the same beats in every lead."""
    leads = []
    for lead in signal:
        rng = np.random.default_rng(seed)
        spliced = splice_rhythm(
            lead, fs, samples, labels, len(events), rng, lambda *_: list(events), long_runs=True
        )
        if spliced is None:
            return None
        leads.append(spliced)
    return SimulatedECG(np.stack([lead.signal for lead in leads]), fs, leads[0].samples, leads[0].labels)


def _foci(kinds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each beat, the beat whose shape it has: in most patients, the first of its ventricular run."""
    new_focus = (kinds != "V") | (np.roll(kinds, 1) != "V") | (rng.random() < _MULTIFORM_SHARE)
    return np.maximum.accumulate(np.arange(len(kinds)) * new_focus)


def _sinus_beats(rr_after: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The normal beats in steady rhythm, slow enough for their P and T waves to lie apart."""
    normal = (labels == "N") & (np.roll(labels, 1) == "N") & (np.roll(labels, -1) == "N")
    steady = normal & (np.abs(rr_after - np.roll(rr_after, 1)) < 0.08 * rr_after) & (rr_after > 0.55)
    # Fibrillation has steady beats too, by chance, but no P waves to take.
    steady_nearby, normal_nearby = (np.convolve(mask, np.ones(15))[7:-7] for mask in (steady, normal))
    return np.flatnonzero(steady & (steady_nearby > 0.6 * normal_nearby))


def _retimed_lags(
    source_rr: np.ndarray, intervals: np.ndarray, kinds: np.ndarray, fs: float, long_runs: bool
) -> np.ndarray:
    """Where to read each complex, so that its T wave suits the new rate and the next P wave stays out."""
    recent = np.convolve(np.pad(intervals, (7, 0), mode="edge"), np.ones(8) / 8, "valid")
    speed_up = np.clip(
        source_rr / (0.7 * recent + 0.3 * intervals), 0.7, _MOST_IN_RUNS if long_runs else _MOST_SPEED_UP
    )
    # A lone V beat keeps its own T wave, which is already that of an early beat.
    in_a_run = long_runs & (kinds == "V") & (np.roll(kinds, -1) == "V")
    run_pace = np.clip(_V_CYCLE_S / np.roll(intervals, -1), 1, None) ** 0.8
    pace = np.select([in_a_run, kinds == "V"], [run_pace, 1], speed_up**0.4)
    lags = np.arange(_QRS_ONSET, 0.7, 1 / fs)
    ends = np.minimum(source_rr - 0.24, 0.58)
    return np.minimum(lags + np.maximum(lags - _QRS_END, 0) * (pace[:, None] - 1), ends[:, None])


def _cut(signal: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """The signal at each row of times, less the line between its ends."""
    waves = signal[np.clip(np.round(times * fs).astype(int), 0, len(signal) - 1)].astype(float)
    ends = max(round(0.015 * fs), 1)
    first = waves[:, :ends].mean(axis=1, keepdims=True)
    last = waves[:, -ends:].mean(axis=1, keepdims=True)
    return waves - first - (last - first) * (times - times[:, :1]) / np.ptp(times, axis=1, keepdims=True)


def _ectopic_p_waves(sinus: np.ndarray, lags: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The P waves of another focus: smaller, inverted or biphasic, and earlier or later."""
    usual = sinus.mean(axis=0)
    moved = np.interp(lags - rng.uniform(-0.03, 0.05), lags, usual, left=0, right=0)
    bump = np.exp(-0.5 * ((lags - rng.uniform(-0.2, -0.1)) / rng.uniform(0.015, 0.03)) ** 2)
    return sinus - usual + rng.uniform(-0.7, 1.1) * moved + rng.normal(0, 0.4) * np.ptp(usual) * bump


def _fibrillation_waves(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    size = rng.uniform(0.02, 0.35)
    knots = np.arange(0, clock[-1] + 1, 0.3)
    cycles = np.cumsum(0.3 * rng.normal(rng.uniform(4.5, 7.5), 1.0, len(knots)))
    phase = 2 * np.pi * np.interp(clock, knots, cycles)
    envelope = size * np.interp(clock, knots, rng.uniform(0.3, 1.5, len(knots)))
    return envelope * (np.sin(phase) + 0.3 * np.sin(2 * phase))


def _flutter_waves(
    clock: np.ndarray,
    places: np.ndarray,
    intervals: np.ndarray,
    fluttering: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A sawtooth that keeps in step with the beats that it gives rise to."""
    cycle_s = np.clip(np.percentile(intervals[fluttering], 5) / 2, 0.19, 0.27)
    phase = 2 * np.pi * (np.interp(clock, places, np.cumsum(np.round(intervals / cycle_s))) + rng.random())
    return (np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase)) * rng.uniform(0.3, 1)


def _muscle_noise(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise that comes and goes, in QRS heights."""
    knots = np.arange(0, clock[-1] + 2, 2.0)
    levels = np.exp(rng.uniform(-6, -4.2) + rng.uniform(0, 1) * rng.normal(size=len(knots)))
    return np.interp(clock, knots, levels) * rng.normal(size=len(clock))


def _add_up(waves: np.ndarray, starts_s: np.ndarray, fs: float, total: int) -> np.ndarray:
    columns = np.round(starts_s * fs).astype(int)[:, None] + np.arange(waves.shape[1])
    return np.bincount(columns.ravel(), waves.ravel(), total)
