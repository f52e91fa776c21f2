"""Find and label the beats of all the leads, in one pass over the recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ecgnets._threads import allowed_threads, map_in_threads
from ecgnets.beats.doubts import common_doubts, pause_doubts
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter import doubts
from ecgnets.beats.holter.find import Found, join_pieces, within_piece
from ecgnets.beats.holter.pauses import complex_sizes
from ecgnets.beats.holter.peaks import broken_intervals, decode_peaks
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces, piece_around, piece_starts
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.holter.waveforms import beat_windows, class_averages, class_sums, read_waveforms
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Explanation, Labels
from ecgnets.beats.rhythms import name_rhythms
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.pieces import check_lead
from ecgnets.signal.quality import Stretch
from ecgnets.signal.spikes import paced_beats

_N, _S, _Q = (CLASSES.index(name) for name in "NSQ")
# Fewer spikes than these, or than this share of the beats nearby, are glitches and no pacemaker.
_FEWEST_SPIKES, _LEAST_SPIKE_SHARE = 3, 0.05
# Of pieces that are labelled side by side. Each lead of each takes about 80 MB.
_MOST_LEADS_AT_ONCE = 4


@dataclass(frozen=True)
class _Part:
    """What one piece adds: its beats, a row for each in the ``outputs``, and its other findings."""

    found: Found
    outputs: dict[str, np.ndarray]
    class_sums: np.ndarray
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
    parts = _label_pieces(leads, runners, report, peaks)
    kept, found = join_pieces([part.found for part in parts], length, fs)
    if peaks is not None:
        kept = np.ones(len(kept), bool)
        samples = np.concatenate([part.found.samples for part in parts])
        found = found._replace(samples=samples, unusable=list(unusable))
    # Each output is taken from the parts as it is joined, so that only one is held twice.
    outputs = {
        name: np.concatenate([part.outputs.pop(name) for part in parts])[kept]
        for name in list(parts[0].outputs)
    }
    labels = np.array(CLASSES)[outputs["probabilities"].argmax(axis=1)]
    averages = class_averages(np.sum([part.class_sums for part in parts], axis=0))
    unjudged = outputs.pop("unjudged", np.zeros(len(labels), bool))
    beats = LabelledBeats(
        samples=found.samples,
        labels=labels,
        confidence=outputs.pop("confidence"),
        rr_s=intervals_s(found.samples, fs, found.unusable),
        fs=fs,
        duration_s=length / fs,
        classes=list(CLASSES),
        unusable=found.unusable,
        averages={name: average for name, average in averages.items() if name in labels},
        average_times_s=WINDOW_TIMES_S,
        rhythm=outputs.pop("rhythm", None),
        leads=list(leads),
        doubts=[],
        _explain=partial(_explain, runners, leads),
        _outputs=outputs,
        _relabel=partial(label_all_leads, leads, runners, None),
        _waveforms=cache(partial(read_waveforms, leads, found.samples)),
    )
    beats.doubts.extend(_doubts(beats, parts, found.activity, unjudged))
    return beats


def _label_pieces(
    leads: Sequence[Lead],
    runners: HolterRunners,
    report: Callable[[float], None] | None,
    peaks: np.ndarray | None,
) -> list[_Part]:
    fs, length = leads[0].fs, len(leads[0])
    check_lead(leads[0], fs)
    if not length:
        raise EcgnetsError(f"lead {leads[0].name} has no samples. Check the file.")
    n_pieces = len(piece_starts(length, fs))
    threads = (
        min(allowed_threads(), n_pieces, _MOST_LEADS_AT_ONCE // len(leads)) if runners.side_by_side else 1
    )
    label_piece = partial(_label_piece, fs=fs, runners=runners, given=peaks, whole=n_pieces == 1)
    parts = []
    for part in map_in_threads(label_piece, leads_pieces(leads, fs), threads):
        parts.append(part)
        if report:
            report(len(parts) / n_pieces)
    return parts


def _label_piece(
    piece: LeadsPiece, fs: float, runners: HolterRunners, given: np.ndarray | None, whole: bool
) -> _Part:
    detected = runners.detect(signal=piece.signal)
    if given is None:
        samples, unusable = decode_peaks(piece, detected)
    else:
        samples = given[(given >= piece.offset) & (piece.in_signal(given) <= piece.signal.shape[1])]
        unusable = []
    peaks = piece.in_signal(samples)
    answers = runners.label(signal=piece.with_whole_complexes(peaks), peaks=peaks)
    probabilities = answers["probabilities"]
    # All but the probabilities are optional in a network of one's own.
    familiarity = answers["familiarity"][:, 0] if "familiarity" in answers else np.ones(len(peaks))

    spikes = piece.spikes
    if len(spikes) < max(_FEWEST_SPIKES, _LEAST_SPIKE_SHARE * len(peaks)):
        spikes = spikes[:0]
    # A spike is surer evidence than a shape, of which the network has met few.
    paced = paced_beats(samples, spikes, fs)
    probabilities[paced] = np.arange(len(CLASSES)) == _Q
    familiarity[paced] = 1

    outputs = {"probabilities": probabilities}
    if "beat_code" in answers:
        outputs["beat_code"] = answers["beat_code"]
    if "rhythm" in answers:
        broken = broken_intervals(detected["findings"], peaks)
        outputs["rhythm"] = name_rhythms(answers["rhythm"], broken, strip=whole)
        # By the annotators' convention, no beat of atrial fibrillation or flutter is early.
        atrial = outputs["rhythm"] != "other"
        outputs["early"] = probabilities[:, _S].copy()
        probabilities[atrial, _N] += probabilities[atrial, _S]
        probabilities[atrial, _S] = 0
        outputs["unjudged"] = broken & ~atrial & (answers["rhythm"].argmax(axis=1) > 0)
    outputs["confidence"] = (probabilities.max(axis=1) * familiarity).astype(float).clip(0, 1)
    outputs = {name: rows[piece.holds(samples)] for name, rows in outputs.items()}
    found = within_piece(piece, samples, unusable)
    sums = class_sums(beat_windows(piece, found.samples), outputs["probabilities"].argmax(axis=1))
    return _Part(found, outputs, sums, spikes[piece.holds(spikes)], piece.fast_rates)


def _doubts(beats: Labels, parts: list[_Part], activity: np.ndarray, unjudged: np.ndarray) -> Iterator[str]:
    too_fast = list(doubts.rate_doubts(np.concatenate([part.fast_rates for part in parts])))
    yield from list(doubts.flutter_doubts(beats.unusable, beats.fs, bool(too_fast))) or too_fast
    yield from pause_doubts(beats)
    if not too_fast:
        spikes = np.concatenate([part.spikes for part in parts])
        yield from doubts.pacing_doubts(spikes / beats.fs, beats.labels == "Q")
    yield from common_doubts(beats.rr_s, beats.fs)
    yield from doubts.unsure_doubts(beats.time_s, beats.confidence)
    yield from doubts.rhythm_doubts(beats, unjudged)
    yield from doubts.faintness_doubts(beats.time_s, complex_sizes(activity, beats.samples, beats.fs))
    yield from doubts.polarity_doubts(beats)


def _explain(runners: HolterRunners, leads: Sequence[Lead], labels: Labels, beat: int) -> Explanation:
    import torch

    from ecgnets.beats.explain import explain_beat
    from ecgnets.beats.familiarity import familiarity
    from ecgnets.beats.holter.network import HolterNetwork
    from ecgnets.nn.basis import BasisNetwork

    model, piece = runners.model(), piece_around(leads, labels.fs, int(labels.samples[beat]))
    network, peaks = model.network, piece.in_signal(labels.samples)
    if not (isinstance(network, HolterNetwork) and isinstance(network.head, BasisNetwork)):
        raise EcgnetsError(
            f"this {type(network).__name__} has no units that stand for average beats, so its labels cannot be "
            "explained. That needs a HolterNetwork, or a class derived from it, with model.head=nebf or rbf."
        )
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
