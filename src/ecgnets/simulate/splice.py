"""Give a real patient's beats another rhythm, to train on more patients with each rhythm than exist.

The patient's steady sinus beats are cut into P waves and QRS-T complexes. Each event of a drawn rhythm takes the P wave
and the complex of one such donor beat, or the complex of one of the patient's V beats. The P wave is altered or taken
away as the rhythm asks, and the T wave is squeezed to suit the new rate. The pieces are then added up at their new
times, with the waves of fibrillation or flutter and a little noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.simulate.ecg import SimulatedECG
from ecgnets.simulate.rhythms import Event, draw_rhythm
from ecgnets.simulate.splice_waves import ectopic_p_waves, fibrillation_waves, flutter_waves, muscle_noise

# In seconds from R.
_P_WAVE = (-0.28, -0.06)
_QRS_ONSET = -0.09
_QRS_END = 0.08
_COMPLEX_END = 0.7
# A donor's T wave is read no further than this from its R peak,
_LATEST_T_END_S = 0.58
# and no nearer than this to the next R peak, whose P wave must stay out.
_NEXT_P_WAVE_S = 0.24
# The baseline of a piece runs between the means of so much of each end.
_END_S = 0.015
# The signal before the first interval, and after the last event.
_LEAD_IN_S = 0.5
_LEAD_OUT_S = 1

_FEWEST_NORMAL_BEATS = 30
# With fewer V beats than these, the drawn rhythm has none.
FEWEST_V_BEATS = 3
# A donor must be followed by so long an interval, for its T wave to be whole.
_ROOM_AFTER_N_S = 0.55
_ROOM_AFTER_V_S = 0.65
# A beat is steady if the intervals on its two sides differ by less than this share.
_STEADY_CHANGE = 0.08
# More than this share of the normal beats must be steady, within so many beats to either side.
_LEAST_STEADY_SHARE = 0.6
_STEADY_REACH = 7

# A T wave follows the mean of so many intervals, and its own interval a little.
_RECENT_BEATS = 8
# The limits of how many times its own rate a T wave is fitted to.
_LEAST_SPEED_UP = 0.7
_MOST_SPEED_UP = 2.0
# With long runs, the limit brings a resting patient's T wave to 220 a minute.
_MOST_IN_RUNS = 4.0
# The T wave's pace grows as this power of the rate.
_QT_EXPONENT = 0.4
# In a ventricular run faster than this, the T wave shortens, as a steeper power.
_V_CYCLE_S = 0.55
_V_QT_EXPONENT = 0.8
# In this share of the patients, every beat of a run has a shape of its own.
_MULTIFORM_SHARE = 0.4


class _Events(NamedTuple):
    """The fields of a sequence of `Event`, each as an array."""

    intervals_s: np.ndarray
    labels: np.ndarray
    atria: np.ndarray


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
    times_s = samples / fs
    rr_after = np.diff(samples, append=samples[-1:]) / fs
    sinus_beats = _sinus_beats(rr_after, labels)
    v_beats = np.flatnonzero((labels == "V") & (rr_after > _ROOM_AFTER_V_S))
    if len(sinus_beats) < _FEWEST_NORMAL_BEATS:
        return None

    drawn = draw(rng, beats, len(v_beats) >= FEWEST_V_BEATS)
    events = _Events(*map(np.array, zip(*drawn, strict=True)))
    # The sinus beats are taken in their order, from anywhere and round again.
    first = rng.integers(len(sinus_beats))
    donors = sinus_beats[(first + np.arange(beats)) % len(sinus_beats)]

    p_lags = np.arange(*_P_WAVE, 1 / fs)
    p_waves = _cut(signal, fs, times_s[donors, None] + p_lags)
    p_height = np.ptp(p_waves.mean(axis=0))
    _alter_p_waves(p_waves, p_lags, events.atria, rng)

    if len(v_beats):
        foci = _foci(events.labels, rng) if long_runs else np.arange(beats)
        v_donors = rng.choice(v_beats, beats)[foci]
        donors = np.where(events.labels == "V", v_donors, donors)
    lags = _retimed_lags(rr_after[donors], events, fs, long_runs)
    complexes = _cut(signal, fs, times_s[donors, None] + lags)
    complexes *= _draw_gains(events.labels, long_runs, rng)[:, None]
    return _assemble(p_waves, p_height, complexes, events, fs, rng)


def splice_leads(
    signal: np.ndarray, fs: float, samples: np.ndarray, labels: np.ndarray, events: Sequence[Event], seed: int
) -> SimulatedECG | None:
    """Set all of ``(leads, samples)`` in the given rhythm, with the same beats in every lead."""
    leads = []
    for lead in signal:
        # The same seed chooses the same donors in each lead.
        rng = np.random.default_rng(seed)
        spliced = splice_rhythm(
            lead, fs, samples, labels, len(events), rng, draw=lambda *_: list(events), long_runs=True
        )
        if spliced is None:
            return None
        leads.append(spliced)

    signals = np.stack([lead.signal for lead in leads])
    return SimulatedECG(signals, fs, leads[0].samples, leads[0].labels)


def _sinus_beats(rr_after: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the indices of the normal beats in steady rhythm, slow enough for their P and T waves to lie apart."""
    is_n = labels == "N"
    is_amid_normal = is_n & np.roll(is_n, 1) & np.roll(is_n, -1)
    rr_change = np.abs(rr_after - np.roll(rr_after, 1))
    is_steady = is_amid_normal & (rr_change < _STEADY_CHANGE * rr_after) & (rr_after > _ROOM_AFTER_N_S)

    # Fibrillation has steady beats too, by chance, but no P waves to take.
    is_sinus = _count_nearby(is_steady) > _LEAST_STEADY_SHARE * _count_nearby(is_amid_normal)
    return np.flatnonzero(is_steady & is_sinus)


def _count_nearby(mask: np.ndarray) -> np.ndarray:
    counts = np.convolve(mask, np.ones(2 * _STEADY_REACH + 1))
    return counts[_STEADY_REACH:-_STEADY_REACH]


def _alter_p_waves(
    p_waves: np.ndarray, lags: np.ndarray, atria: np.ndarray, rng: np.random.Generator
) -> None:
    """Turn the donors' P waves ``(events, lags)`` into those of the events' ``atria``, in place."""
    # In many leads the P wave can hardly be seen, so half of the patients lose a part of it.
    lost_share = rng.choice([0, rng.uniform(0, 0.9)])
    p_waves -= lost_share * p_waves.mean(axis=0)

    is_sinus = atria == "sinus"
    is_ectopic = atria == "ectopic"
    p_waves[is_ectopic] = ectopic_p_waves(p_waves, lags, rng)[is_ectopic]

    # Where there is no P wave, the usual one is subtracted, and the noise that lay on it stays.
    unaltered = p_waves[is_sinus] if is_sinus.any() else p_waves[~is_ectopic]
    p_waves[~(is_sinus | is_ectopic)] -= unaltered.mean(axis=0)


def _foci(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return for each beat the index of the beat whose shape it has: in most patients, the first of its V run."""
    is_multiform = rng.random() < _MULTIFORM_SHARE
    indices = np.arange(len(labels))
    if is_multiform:
        return indices
    is_v = labels == "V"
    continues_a_run = is_v & np.roll(is_v, 1)
    return np.maximum.accumulate(np.where(continues_a_run, 0, indices))


def _retimed_lags(donor_rr: np.ndarray, events: _Events, fs: float, long_runs: bool) -> np.ndarray:
    """Return where to read each complex, as ``(events, lags)`` in seconds from its donor's R peak.

    The QRS is read as it is, and what follows it faster or slower, so that the T wave suits the new rate.
    """
    lags = np.arange(_QRS_ONSET, _COMPLEX_END, 1 / fs)
    after_qrs = np.maximum(lags - _QRS_END, 0)
    pace = _t_wave_pace(donor_rr, events, long_runs)
    retimed = lags + after_qrs * (pace[:, None] - 1)

    ends = np.minimum(donor_rr - _NEXT_P_WAVE_S, _LATEST_T_END_S)
    return np.minimum(retimed, ends[:, None])


def _t_wave_pace(donor_rr: np.ndarray, events: _Events, long_runs: bool) -> np.ndarray:
    """Return how many times faster than in its donor each T wave passes."""
    intervals = events.intervals_s
    padded = np.pad(intervals, (_RECENT_BEATS - 1, 0), mode="edge")
    recent_rr = np.convolve(padded, np.ones(_RECENT_BEATS) / _RECENT_BEATS, "valid")
    effective_rr = 0.7 * recent_rr + 0.3 * intervals
    most_speed_up = _MOST_IN_RUNS if long_runs else _MOST_SPEED_UP
    speed_up = np.clip(donor_rr / effective_rr, _LEAST_SPEED_UP, most_speed_up)

    is_v = events.labels == "V"
    is_in_a_run = long_runs & is_v & np.roll(is_v, -1)
    run_speed_up = np.clip(_V_CYCLE_S / np.roll(intervals, -1), 1, None)
    # A lone V beat keeps its own T wave, which is already that of an early beat.
    v_pace = np.where(is_in_a_run, run_speed_up**_V_QT_EXPONENT, 1)
    return np.where(is_v, v_pace, speed_up**_QT_EXPONENT)


def _draw_gains(labels: np.ndarray, long_runs: bool, rng: np.random.Generator) -> np.ndarray:
    """Return the factor on each event's complex, which is 0 where there is no beat."""
    # Early beats are conducted a little differently: all of a patient's alike, and each by itself.
    patient_change = rng.normal(0, 0.08)
    beat_changes = rng.normal(0, 0.04, len(labels))
    change = np.where(labels == "S", patient_change + beat_changes, 0)
    if long_runs:
        # The beats of a run share a donor, and would be exact copies.
        change += np.where(labels == "V", rng.normal(0, 0.05, len(labels)), 0)
    return np.where(labels == "", 0, 1 + change)


def _assemble(
    p_waves: np.ndarray,
    p_height: float,
    complexes: np.ndarray,
    events: _Events,
    fs: float,
    rng: np.random.Generator,
) -> SimulatedECG:
    """Add up each event's P wave and complex at its time, and then the atria's other waves and noise."""
    times_s = _LEAD_IN_S + np.cumsum(events.intervals_s)
    length = round((times_s[-1] + _LEAD_OUT_S) * fs)
    clock = np.arange(length) / fs
    signal = _add_up(p_waves, times_s + _P_WAVE[0], fs, length)
    signal += _add_up(complexes, times_s + _QRS_ONSET, fs, length)

    # These waves fade in and out over one interval.
    fibrillating = np.interp(clock, times_s, events.atria == "fibrillation")
    signal += p_height * fibrillating * fibrillation_waves(clock, rng)
    is_flutter = events.atria == "flutter"
    if is_flutter.any():
        fluttering = np.interp(clock, times_s, is_flutter)
        signal += p_height * fluttering * flutter_waves(clock, times_s, events.intervals_s, is_flutter, rng)

    qrs_height = np.median(np.ptp(complexes, axis=1))
    signal += qrs_height * muscle_noise(clock, rng)

    is_beat = events.labels != ""
    samples = np.round(times_s[is_beat] * fs).astype(np.int64)
    return SimulatedECG(signal, fs, samples, events.labels[is_beat])


def _cut(signal: np.ndarray, fs: float, times_s: np.ndarray) -> np.ndarray:
    """Return the signal at each row of times, less the line between its ends."""
    samples = np.round(times_s * fs).astype(int)
    waves = signal[np.clip(samples, 0, len(signal) - 1)].astype(float)

    end_samples = max(round(_END_S * fs), 1)
    first_level = waves[:, :end_samples].mean(axis=1, keepdims=True)
    last_level = waves[:, -end_samples:].mean(axis=1, keepdims=True)
    elapsed_s = times_s - times_s[:, :1]
    duration_s = np.ptp(times_s, axis=1, keepdims=True)
    tilt = (last_level - first_level) * elapsed_s / duration_s
    return waves - first_level - tilt


def _add_up(waves: np.ndarray, starts_s: np.ndarray, fs: float, length: int) -> np.ndarray:
    """Return a signal that is the sum of the rows of ``waves``, each from its start."""
    starts = np.round(starts_s * fs).astype(int)
    samples = starts[:, None] + np.arange(waves.shape[1])
    return np.bincount(samples.ravel(), weights=waves.ravel(), minlength=length)
