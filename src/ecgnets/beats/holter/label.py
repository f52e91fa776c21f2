"""Find and label the beats of all the leads, in one pass over the recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ecgnets._threads import allowed_threads, map_in_threads
from ecgnets.arrays import Array
from ecgnets.beats.doubts import common_doubts, pause_doubts
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter import doubts
from ecgnets.beats.holter.activity import complex_sizes
from ecgnets.beats.holter.answers import Answered, label_piece
from ecgnets.beats.holter.find import join_pieces
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces, piece_around, piece_starts
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.holter.waveforms import beat_windows, class_averages, class_sums, read_waveforms
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Explanation, Labels
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.pieces import check_lead
from ecgnets.signal.quality import Stretch, as_stretches
from ecgnets.signal.repetition import fast_rates_bpm

# Of pieces that are labelled side by side. Each lead of each takes about 80 MB.
_MOST_LEADS_AT_ONCE = 4
_LARGEST_HALF = float(np.finfo(np.float16).max)


@dataclass(frozen=True)
class _Part:
    """What one piece adds, with the sums for the average beats and its `fast_rates_bpm`."""

    answered: Answered
    class_sums: np.ndarray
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
    fs = leads[0].fs
    length = len(leads[0])
    to_numpy = runners.engine.to_numpy
    parts = _label_pieces(leads, runners, report, peaks)
    pieces = [part.answered for part in parts]
    kept, found = join_pieces([piece.found for piece in pieces], length, fs)
    if peaks is None:
        unusable = as_stretches(found.unusable)
    else:
        kept = slice(None)

    def joined(rows: list[Array]) -> np.ndarray:
        return to_numpy(runners.engine.concat(rows, 0)[kept])

    samples = joined([piece.found.samples for piece in pieces])
    # Each output is taken from the pieces as it is joined, so that only one is held twice.
    outputs = {
        name: joined([piece.outputs.pop(name) for piece in pieces]) for name in list(pieces[0].outputs)
    }
    if "beat_code" in outputs:
        # Two weeks of codes take 100 MB in float32, and they only tell which beats are alike.
        outputs["beat_code"] = outputs["beat_code"].clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
    labels = np.array(CLASSES)[outputs["probabilities"].argmax(axis=1)]
    averages = class_averages(np.sum([part.class_sums for part in parts], axis=0))
    unjudged = outputs.pop("unjudged", np.zeros(len(labels), bool))
    broken = outputs.pop("broken")
    beats = LabelledBeats(
        samples=samples,
        labels=labels,
        confidence=outputs.pop("confidence").astype(float),
        rr_s=intervals_s(samples, fs, list(unusable)),
        fs=fs,
        duration_s=length / fs,
        classes=list(CLASSES),
        unusable=list(unusable),
        averages={name: average for name, average in averages.items() if name in labels},
        average_times_s=WINDOW_TIMES_S,
        rhythm=np.array(RHYTHMS)[outputs.pop("rhythm")] if "rhythm" in outputs else None,
        leads=list(leads),
        doubts=[],
        _explain=partial(_explain, runners, leads),
        _outputs=outputs,
        _relabel=partial(label_all_leads, leads, runners, None),
        _waveforms=cache(partial(read_waveforms, leads, samples)),
    )
    spikes = np.concatenate([to_numpy(piece.spikes) for piece in pieces])
    fast_rates = np.concatenate([part.fast_rates for part in parts])
    beats.doubts.extend(_doubts(beats, fast_rates, spikes, to_numpy(found.activity)))
    beats.doubts.extend(doubts.rhythm_doubts(beats, broken, unjudged))
    return beats


def _label_pieces(
    leads: Sequence[Lead],
    runners: HolterRunners,
    report: Callable[[float], None] | None,
    peaks: np.ndarray | None,
) -> list[_Part]:
    fs = leads[0].fs
    length = len(leads[0])
    check_lead(leads[0], fs)
    if not length:
        raise EcgnetsError(f"lead {leads[0].name} has no samples. Check the file.")
    n_pieces = len(piece_starts(length, fs))
    threads = (
        min(allowed_threads(), n_pieces, _MOST_LEADS_AT_ONCE // len(leads)) if runners.side_by_side else 1
    )
    given = None if peaks is None else runners.engine.asarray(peaks)
    make_part = partial(_part, runners=runners, given=given, whole=n_pieces == 1)
    parts = []
    for part in map_in_threads(make_part, leads_pieces(leads, fs, runners.engine), threads):
        parts.append(part)
        if report:
            report(len(parts) / n_pieces)
    return parts


def _part(piece: LeadsPiece, runners: HolterRunners, given: Array, whole: bool) -> _Part:
    answered = label_piece(piece, runners.detect, runners.label, whole, given)
    to_numpy = runners.engine.to_numpy
    classes = to_numpy(answered.outputs["probabilities"].argmax(1))
    sums = class_sums(to_numpy(beat_windows(piece, answered.found.samples)), classes)
    # A rodent's complexes are as narrow as spikes, so its rate must be judged while they are there.
    fast_rates = fast_rates_bpm(
        to_numpy(piece.first_lead), piece.fs, as_stretches({"dead": piece.first_dead})
    )
    return _Part(answered, sums, fast_rates)


def _doubts(beats: Labels, fast_rates: np.ndarray, spikes: np.ndarray, activity: np.ndarray) -> Iterator[str]:
    too_fast = list(doubts.rate_doubts(fast_rates))
    yield from list(doubts.flutter_doubts(beats.unusable, beats.fs, bool(too_fast))) or too_fast
    yield from pause_doubts(beats)
    if not too_fast:
        yield from doubts.pacing_doubts(spikes / beats.fs, beats.labels == "Q")
    yield from common_doubts(beats.rr_s, beats.fs)
    yield from doubts.unsure_doubts(beats.time_s, beats.confidence)
    yield from doubts.faintness_doubts(beats.time_s, complex_sizes(activity, beats.samples, beats.fs))
    yield from doubts.run_doubts(beats)


def _explain(runners: HolterRunners, leads: Sequence[Lead], labels: Labels, beat: int) -> Explanation:
    import torch

    from ecgnets.beats.explain import explain_beat
    from ecgnets.beats.familiarity import familiarity
    from ecgnets.beats.holter.network import HolterNetwork
    from ecgnets.nn.basis import BasisNetwork

    model = runners.model()
    piece = piece_around(leads, labels.fs, int(labels.samples[beat]))
    network = model.network
    peaks = piece.in_signal(labels.samples)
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
