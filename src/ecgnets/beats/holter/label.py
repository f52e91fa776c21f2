"""Find and label the beats of all the leads, in one pass over the recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecgnets._threads import allowed_threads, map_in_threads
from ecgnets.beats.doubts import common_doubts
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.doubts import flutter_doubts, pacing_doubts, rate_doubts, unsure_doubts
from ecgnets.beats.holter.find import beats_of_piece, join_pieces
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces, piece_around, piece_starts
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Explanation, Labels
from ecgnets.beats.rhythms import name_rhythms
from ecgnets.beats.windows import AFTER, BEFORE, WINDOW_TIMES_S
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead
from ecgnets.signal.filters import windows_at
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.pieces import check_lead
from ecgnets.signal.quality import Stretch

_N, _S, _Q = (CLASSES.index(name) for name in "NSQ")
# Fewer spikes than these, or than this share of the beats nearby, are glitches and no pacemaker.
_FEWEST_SPIKES, _LEAST_SPIKE_SHARE = 3, 0.05
# A complex whose peak follows a spike within this time was paced. An atrial spike comes earlier.
_PACED_S = 0.13
_COMPARED_LEADS, _QRS_LAGS = 3, np.arange(-12, 16)
# Of pieces that are labelled side by side. Each lead of each takes about 80 MB.
_MOST_LEADS_AT_ONCE = 4


@dataclass(frozen=True)
class _Part:
    """What one piece adds: its beats, a row for each in the ``outputs``, and its other findings."""

    samples: np.ndarray
    outputs: dict[str, np.ndarray]
    unusable: list[Stretch]
    spikes: np.ndarray
    fast_rates: np.ndarray


def label_all_leads(
    leads: Sequence[Lead],
    runners: HolterRunners,
    report: Callable[[float], None] | None = None,
    peaks: np.ndarray | None = None,
    unusable: Sequence[Stretch] = (),
) -> LabelledBeats:
    """Label leads that were sampled together.

    ``report`` is told the share that is done. ``peaks``, rising samples, and the ``unusable`` stretches
    between them take the place of the detector's.
    """
    fs, length = leads[0].fs, len(leads[0])
    check_lead(leads[0], fs)
    if not length:
        raise EcgnetsError(f"lead {leads[0].name} has no samples. Check the file.")
    parts, n_pieces = [], len(piece_starts(length, fs))
    threads = (
        min(allowed_threads(), n_pieces, _MOST_LEADS_AT_ONCE // len(leads)) if runners.side_by_side else 1
    )
    label_piece = partial(_label_piece, fs=fs, runners=runners, given=peaks)
    for part in map_in_threads(label_piece, leads_pieces(leads, fs), threads):
        parts.append(part)
        if report:
            report(len(parts) / n_pieces)
    samples = np.concatenate([part.samples for part in parts])
    kept, unusable = (
        join_pieces(samples, (s for part in parts for s in part.unusable), length, fs)
        if peaks is None
        else (np.ones(len(samples), bool), list(unusable))
    )
    outputs = {
        name: np.concatenate([part.outputs.pop(name) for part in parts]) for name in list(parts[0].outputs)
    }
    if not kept.all():
        outputs = {name: outputs.pop(name)[kept] for name in list(outputs)}
    samples, spikes = samples[kept], np.concatenate([part.spikes for part in parts])

    rhythm, probabilities = name_rhythms(outputs["rhythm"]), outputs["probabilities"]
    # By the annotators' convention, no beat of atrial fibrillation or flutter is early.
    probabilities[rhythm != "other", _N] += probabilities[rhythm != "other", _S]
    probabilities[rhythm != "other", _S] = 0
    indices = probabilities.argmax(axis=1)
    confidence = (probabilities.max(axis=1) * outputs["familiarity"][:, 0]).astype(float).clip(0, 1)
    rr_s = intervals_s(samples, fs, unusable)
    too_fast = list(rate_doubts(np.concatenate([part.fast_rates for part in parts])))
    flutter = list(flutter_doubts(unusable, fs, bool(too_fast)))
    return LabelledBeats(
        samples=samples,
        labels=np.array(CLASSES)[indices],
        confidence=confidence,
        rr_s=rr_s,
        fs=fs,
        duration_s=length / fs,
        classes=list(CLASSES),
        unusable=unusable,
        averages=class_averages(outputs["windows"], indices),
        average_times_s=WINDOW_TIMES_S,
        rhythm=rhythm,
        leads=list(leads),
        doubts=[
            *(flutter or too_fast),
            *([] if too_fast else pacing_doubts(spikes / fs, indices == _Q)),
            *common_doubts(rr_s, fs),
            *unsure_doubts(samples / fs, confidence),
        ],
        _explain=partial(_explain, runners, leads),
        _outputs=outputs,
        _relabel=partial(label_all_leads, leads, runners, None),
    )


def _label_piece(piece: LeadsPiece, fs: float, runners: HolterRunners, given: np.ndarray | None) -> _Part:
    if given is None:
        samples, unusable = beats_of_piece(piece, runners.detect)
    else:
        samples, unusable = (
            given[(given >= piece.offset) & (piece.in_signal(given) <= piece.signal.shape[1])],
            [],
        )
    peaks, inside = piece.in_signal(samples), piece.holds(samples)
    answers = runners.label(signal=piece.with_whole_complexes(peaks), peaks=peaks)
    outputs = {name: rows[inside] for name, rows in answers.items() if name != "shape_code"}
    spikes, samples = piece.spikes, samples[inside]
    if len(spikes) < max(_FEWEST_SPIKES, _LEAST_SPIKE_SHARE * len(peaks)):
        spikes = spikes[:0]
    # A spike is surer evidence than a shape, of which the network has met few.
    paced = np.searchsorted(spikes, samples, side="right") > np.searchsorted(spikes, samples - _PACED_S * fs)
    outputs["probabilities"][paced], outputs["familiarity"][paced] = np.arange(len(CLASSES)) == _Q, 1
    outputs["windows"] = windows_at(
        np.pad(piece.signal[0], AFTER, "edge"), peaks[inside] + AFTER, BEFORE, AFTER
    )
    outputs["complexes"] = _complexes(piece, samples)
    return _Part(samples, outputs, unusable, spikes[piece.holds(spikes)], piece.fast_rates)


def _complexes(piece: LeadsPiece, samples: np.ndarray) -> np.ndarray:
    """Each beat's QRS complex in a few of the leads, ``(beats, leads, samples)``, for the review to compare."""
    signal = piece.signal[:: -(-len(piece.signal) // _COMPARED_LEADS)]
    places = (((samples - piece.offset) / piece.step)[:, None] + _QRS_LAGS).clip(0, signal.shape[1] - 1)
    left, share = places.astype(int), (places % 1).astype(np.float32)
    right = np.minimum(left + 1, signal.shape[1] - 1)
    return (signal[:, left] * (1 - share) + signal[:, right] * share).swapaxes(0, 1)


def class_averages(windows: np.ndarray, indices: np.ndarray) -> dict[str, np.ndarray]:
    """Return the average of the beats' ``windows`` for each class that is among the ``indices``."""
    means = {CLASSES[i]: windows[indices == i].mean(axis=0, dtype=float) for i in np.unique(indices)}
    return {name: mean - np.median(mean) for name, mean in means.items()}


def _explain(runners: HolterRunners, leads: Sequence[Lead], labels: Labels, beat: int) -> Explanation:
    import torch

    from ecgnets.beats.explain import explain_beat
    from ecgnets.beats.familiarity import familiarity
    from ecgnets.beats.holter.network import HolterNetwork

    model, piece = runners.model(), piece_around(leads, labels.fs, int(labels.samples[beat]))
    network, peaks = model.network, piece.in_signal(labels.samples)
    assert isinstance(network, HolterNetwork)
    first, stop = np.searchsorted(peaks, [0, piece.signal.shape[1] + 1])
    with torch.no_grad():
        signal = torch.from_numpy(piece.with_whole_complexes(peaks[first:stop])).to(network.head.centres)
        encoded = network.encode(signal, torch.from_numpy(peaks[first:stop]).to(signal.device))
        code = encoded.beat_code[beat - first]
        known = float(familiarity(network.head, code[None], network.familiar_distance))
    waveform = encoded.main_waveforms()[beat - first].cpu().numpy()
    explanation = explain_beat(labels, beat, model, network.head, code, known, waveform)
    lead = leads[int(encoded.lead_shares[:, beat - first].argmax())]
    return replace(explanation, waveform_unit=f"{explanation.waveform_unit}, {lead.name} upright")
