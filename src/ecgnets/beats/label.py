"""Find and label the beats of a recording.

There are two kinds of model. One for raw leads, as the default is, takes all leads at once behind a detector: see
`holter`. A model of one lead takes a row of features or a window for each beat: see `one_lead`.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ecgnets.beats.corrections.answers import Answer
from ecgnets.beats.corrections.correct import correct_beats
from ecgnets.beats.corrections.owners import Corrections
from ecgnets.beats.corrections.tables import Table, read_answers
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import HolterRunners, holter_runners, is_detector
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.runnable import Device, ModelSource, runnable
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.io import Recording, read_recording
from ecgnets.io.lead import Lead
from ecgnets.io.recording import LeadNames, named_leads

if TYPE_CHECKING:
    from ecgnets.models import Model


def label_beats(
    recording: Any,
    fs: float | None = None,
    *,
    leads: LeadNames = None,
    lead: LeadNames = None,
    units: str | None = None,
    gain: float | None = None,
    model: "ModelSource | HolterRunners" = None,
    device: Device = None,
    detector: ModelSource = None,
    corrections: "Table | Corrections | None" = None,
    only_corrected: bool = False,
    progress: Callable[[float], None] | None = None,
) -> LabelledBeats:
    """Find the beats of a recording, label them N, S, V, F or Q, and name their rhythm.

    Args:
        recording: a path, or samples with their rate ``fs`` in Hz: whatever `read_recording` takes.
        leads: a name or an index, or several. By default every ECG lead; for a model of one lead, such as
            ``"beats"``, MLII or II first.
        lead: another spelling of ``leads``.
        units: of the samples, if not mV. The shipped models' labels do not depend on them.
        gain: the counts in a mV, if the samples are raw counts.
        model: a saved model, its folder, or ``"beats"``, in place of ``"holter"``. For a network of your own,
            the classes that its run's configuration names are imported.
        detector: one from ``experiment=detector``, or its folder, in place of the shipped one.
        device: where torch runs the model, such as ``"cuda"``. By default the CPU, or where the model is.
        corrections: a file, a folder or a data frame with the columns ``sample`` and ``label``; see docs/review.md.
            Those beats keep those labels, and like beats follow. A row that cannot be applied is warned of.
        only_corrected: no like beat follows.
        progress: is told the share of the work that is done, now and then.

    Returns:
        The beats, their labels and rhythm, and the stretches that could not be analysed.

    Raises:
        EcgnetsError: if the recording cannot be read, or the model does not label beats.

    >>> from ecgnets.simulate import simulate_ecg
    >>> ecg = simulate_ecg(60, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> label_beats(ecg.signal, ecg.fs).counts
    {'N': 60, 'S': 0, 'V': 0, 'F': 0, 'Q': 0}
    """
    ready = beat_model(model, device, detector)
    if corrections is not None:
        check_reviewable(ready)
    opened = read_recording(recording, fs=fs, units=units, gain=gain, needs_amplitude=needs_amplitude(ready))
    answers, problems = _answers_for(opened, corrections)

    beats = _label(opened, named_leads(leads, lead), ready, progress or _ignore_progress)
    beats = replace(beats, name=opened.name, start=opened.start)
    opened.check_electrodes(beats.leads)
    if corrections is not None:
        beats, not_applied = correct_beats(beats, answers, only_corrected)
        problems += not_applied

    doubts = [f"{beats.lead_names}: {doubt}" for doubt in beats.doubts]
    for message in doubts + problems:
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return beats


def _ignore_progress(share_done: float) -> None:
    pass


def _label(
    recording: Recording,
    names: Sequence[str | int],
    model: "Model | HolterRunners",
    report: Callable[[float], None],
) -> LabelledBeats:
    """Label the named leads, or the default ones, by either kind of model."""
    if isinstance(model, HolterRunners):
        return label_all_leads(leads_to_label(recording, names), model, report)
    # This imports torch, which the default model does without.
    from ecgnets.beats.one_lead import label_one_lead

    if len(names) > 1:
        raise UsageError(
            f"this model analyses one lead, but {len(names)} are named. Name one, or use holter."
        )
    return label_one_lead(recording.lead(*names), model, report)


def _answers_for(
    recording: Recording, corrections: "Table | Corrections | None"
) -> tuple[list[Answer], list[str]]:
    """Return this recording's answers, and a sentence on each row that is of no use."""
    if corrections is None:
        return [], []
    problems: list[str] = []
    if not isinstance(corrections, Corrections):
        rows, problems = read_answers([corrections])
        records = {row.record for row in rows}
        # An array has no name, so a table of one record is its own.
        is_own_table = recording.path is None and len(records) == 1
        name = records.pop() if is_own_table else recording.name
        corrections = Corrections(rows, [name], name)
        problems += corrections.strays()
    answers, of_others = corrections.own(recording.leads)
    return answers, problems + of_others


def check_reviewable(model: "Model | HolterRunners") -> None:
    """Refuse a model of one lead, which cannot label a beat that a user adds."""
    if not isinstance(model, HolterRunners):
        raise UsageError(
            "Review and corrections need a model for raw leads. Use holter, or one trained from it."
        )


def beat_model(
    model: "ModelSource | HolterRunners", device: Device = None, detector: ModelSource = None
) -> "Model | HolterRunners":
    """Make the model ready to run, and refuse one that does not label beats."""
    if isinstance(model, HolterRunners):
        return model
    ready = runnable(model, "holter", device)
    if is_detector(ready) and detector is None:
        # A detector that is given as the model finds the beats for the shipped network.
        return holter_runners(runnable(None, "holter", device), ready)
    if ready.takes_signals:
        return holter_runners(ready, detector)
    from ecgnets.beats.inputs import check_beat_model

    check_beat_model(ready.model())
    if detector is not None:
        raise UsageError("A model of one lead finds its own beats. Leave the detector out, or use holter.")
    return ready.model()


def needs_amplitude(model: "Model | HolterRunners") -> bool:
    """Whether the model's labels depend on the unit of the samples."""
    if isinstance(model, HolterRunners):
        return False
    from ecgnets.beats.inputs import takes_features

    return not takes_features(model)


def leads_to_label(recording: Recording, names: Sequence[str | int]) -> list[Lead]:
    """Return the named leads; or the best ECG lead, and then every other that was sampled with it."""
    if names:
        wanted = [recording.lead(name) for name in names]
    else:
        wanted = [recording.lead(), *recording.ecg_leads()]
    leads = list(dict.fromkeys(wanted))  # each once, in order

    first = leads[0]
    apart = [lead for lead in leads if lead.fs != first.fs or len(lead) != len(first)]
    if apart:
        problem = f"{', '.join(lead.name for lead in apart)} and {first.name} differ in rate or length"
        if names:
            raise EcgnetsError(f"{problem}. Name leads that were sampled together.")
        warnings.warn(f"{problem}, so only leads like the latter are analysed.", EcgnetsWarning, stacklevel=4)
    return [lead for lead in leads if lead not in apart]
