"""Find and label the beats of all the leads, in one pass over the recording.

Each piece is analysed by itself, perhaps in a thread of its own. Of it, only a few numbers for each beat are kept,
so that two weeks fit in memory. The pieces' results are then joined, and the doubts are raised on the whole.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ecgnets._threads import allowed_threads, map_in_threads
from ecgnets.arrays import Array, Engine
from ecgnets.beats.doubts import common_doubts, pause_doubts
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter import doubts
from ecgnets.beats.holter.activity import complex_sizes
from ecgnets.beats.holter.answers import Answered, label_piece
from ecgnets.beats.holter.explain import explain_holter_beat
from ecgnets.beats.holter.find import join_pieces
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces, piece_starts
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.holter.waveforms import beat_windows, class_averages, class_sums, read_waveforms
from ecgnets.beats.labelled import LabelledBeats, Labeller
from ecgnets.beats.results import Labels
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.pieces import check_lead
from ecgnets.signal.quality import Stretch, as_stretches
from ecgnets.signal.repetition import fast_rates_bpm

# Of pieces that are labelled side by side. Each lead of each takes about 80 MB.
_MOST_LEADS_AT_ONCE = 4
_LARGEST_FLOAT16 = float(np.finfo(np.float16).max)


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
    xp = runners.engine
    parts = _label_pieces(leads, runners, report, peaks)
    pieces = [part.answered for part in parts]

    kept, found = join_pieces([piece.found for piece in pieces], length, fs)
    if peaks is None:
        unusable = as_stretches(found.unusable)
    else:
        # Every given peak stands, wherever it lies.
        kept = slice(None)
    samples = _joined([piece.found.samples for piece in pieces], kept, xp)
    outputs = _joined_outputs(pieces, kept, xp)

    # These become fields or doubts. The other outputs stay with the labeller, for corrections.
    confidence = outputs.pop("confidence")
    is_broken = outputs.pop("broken")
    is_unjudged = outputs.pop("unjudged", np.zeros(len(samples), bool))
    rhythm = np.array(RHYTHMS)[outputs.pop("rhythm")] if "rhythm" in outputs else None

    labels = np.array(CLASSES)[outputs["probabilities"].argmax(axis=1)]
    averages = class_averages(np.sum([part.class_sums for part in parts], axis=0))
    beats = LabelledBeats(
        samples=samples,
        labels=labels,
        confidence=confidence.astype(float),
        rr_s=intervals_s(samples, fs, list(unusable)),
        fs=fs,
        duration_s=length / fs,
        classes=list(CLASSES),
        unusable=list(unusable),
        averages={name: average for name, average in averages.items() if name in labels},
        average_times_s=WINDOW_TIMES_S,
        rhythm=rhythm,
        leads=list(leads),
        doubts=[],
        labeller=Labeller(
            explain=partial(explain_holter_beat, runners, leads),
            waveforms=cache(partial(read_waveforms, leads, samples)),
            relabel=partial(label_all_leads, leads, runners, None),
            outputs=outputs,
        ),
    )

    spikes = np.concatenate([xp.to_numpy(piece.spikes) for piece in pieces])
    fast_rates = np.concatenate([part.fast_rates for part in parts])
    beats.doubts.extend(_doubts(beats, fast_rates, spikes, xp.to_numpy(found.activity)))
    beats.doubts.extend(doubts.rhythm_doubts(beats, is_broken, is_unjudged))
    return beats


def _joined(rows_of_pieces: list[Array], kept: Array, xp: Engine) -> np.ndarray:
    return xp.to_numpy(xp.concat(rows_of_pieces, 0)[kept])


def _joined_outputs(pieces: list[Answered], kept: Array, xp: Engine) -> dict[str, np.ndarray]:
    """Join each output of the pieces. It is taken out of them meanwhile, so that only one is ever held twice."""
    outputs = {}
    for name in list(pieces[0].outputs):
        outputs[name] = _joined([piece.outputs.pop(name) for piece in pieces], kept, xp)
    if "beat_code" in outputs:
        # Two weeks of codes take 100 MB in float32, and they only tell which beats are alike.
        outputs["beat_code"] = (
            outputs["beat_code"].clip(-_LARGEST_FLOAT16, _LARGEST_FLOAT16).astype(np.float16)
        )
    return outputs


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
    threads = 1
    if runners.side_by_side:
        threads = min(allowed_threads(), n_pieces, _MOST_LEADS_AT_ONCE // len(leads))
    given = None if peaks is None else runners.engine.asarray(peaks)
    make_part = partial(_part, runners=runners, given=given, whole=n_pieces == 1)

    parts = []
    for part in map_in_threads(make_part, leads_pieces(leads, fs, runners.engine), threads):
        parts.append(part)
        if report:
            report(len(parts) / n_pieces)
    return parts


def _part(piece: LeadsPiece, runners: HolterRunners, given: Array, whole: bool) -> _Part:
    """Label a piece, and take from its signal what is needed later."""
    to_numpy = runners.engine.to_numpy
    answered = label_piece(piece, runners.detect, runners.label, whole, given)

    classes = to_numpy(answered.outputs["probabilities"].argmax(1))
    windows = to_numpy(beat_windows(piece, answered.found.samples))

    # A rodent's complexes are as narrow as spikes, so its rate must be judged while they are there.
    dead = as_stretches({"dead": piece.first_dead})
    fast_rates = fast_rates_bpm(to_numpy(piece.first_lead), piece.fs, dead)
    return _Part(answered, class_sums(windows, classes), fast_rates)


def _doubts(beats: Labels, fast_rates: np.ndarray, spikes: np.ndarray, activity: np.ndarray) -> Iterator[str]:
    of_rate = list(doubts.rate_doubts(fast_rates))
    is_too_fast = bool(of_rate)
    of_flutter = list(doubts.flutter_doubts(beats.unusable, beats.fs, is_too_fast))
    # A doubt of flutter names the fast rate too.
    yield from of_flutter or of_rate
    yield from pause_doubts(beats)
    if not is_too_fast:
        yield from doubts.pacing_doubts(spikes / beats.fs, beats.labels == "Q")
    yield from common_doubts(beats.rr_s, beats.fs)
    yield from doubts.unsure_doubts(beats.time_s, beats.confidence)
    yield from doubts.faintness_doubts(beats.time_s, complex_sizes(activity, beats.samples, beats.fs))
    yield from doubts.run_doubts(beats)
