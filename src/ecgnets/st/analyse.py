"""Measure the ST level of a recording, classify its ST shapes and find its episodes."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.runnable import Device, ModelSource, Runnable
from ecgnets.errors import EcgnetsWarning, UsageError
from ecgnets.io import Recording, read_recording
from ecgnets.io.channels.amplitude import warn_if_uncalibrated
from ecgnets.io.lead import Lead
from ecgnets.io.recording import LeadNames, named_leads
from ecgnets.st import models
from ecgnets.st.choice import FEWEST_AVERAGED
from ecgnets.st.episodes.rule import EPISODE_UV
from ecgnets.st.in_turn import sets_in_turn
from ecgnets.st.labels import label_together
from ecgnets.st.lead_result import EpisodeSettings, LeadResult
from ecgnets.st.results import STAnalysis
from ecgnets.st.together import Lesson, analyse_together

# The labelling's part of the time, for the progress shown.
_LABELLING_SHARE = 0.5
# A smaller deviation is within the noise of the level, and a likely sign of mV in place of µV.
_LEAST_EPISODE_UV = 10.0


def analyse_st(
    recording: Any,
    fs: float | None = None,
    *,
    leads: LeadNames = None,
    lead: LeadNames = None,
    units: str | None = None,
    gain: float | None = None,
    model: ModelSource = None,
    device: Device = None,
    beats: LabelledBeats | None = None,
    reference_uv: float | Mapping[str, float] | None = None,
    episode_uv: float = EPISODE_UV,
    episode_model: ModelSource = None,
    learn: bool | str = False,
    all_beats: bool = False,
    progress: Callable[[float], None] | None = None,
) -> STAnalysis:
    """Give the ST level in µV and the ST shape of every beat in every lead, and the episodes.

    Args:
        recording: a path, or samples with their rate ``fs`` in Hz: whatever `read_recording` takes.
        leads: names or indices. By default every ECG lead.
        lead: another spelling of ``leads``.
        units: of the samples, if not mV.
        gain: the counts in a mV, if the samples are raw counts.
        beats: the result of `label_beats` for this recording, with any model and corrections. By default the
            shipped networks label the leads.
        model: a saved model of the shapes, or its folder, in place of ``"st_leads"``.
        device: where torch runs the networks for beats and shapes, such as ``"cuda"``. By default the CPU, or
            where the model is.
        reference_uv: the patient's own ST level, for all leads or by lead. By default it is tracked.
        episode_uv: the least deviation of an episode from the reference.
        episode_model: a model from ``experiment=st_episodes``, or its folder, in place of the shipped one.
        learn: let a copy of the model learn from these beats. Shapes that it finds new are called
            ``new_1``, ``new_2`` and so on or, if ``learn`` is a name, all by that name.
        all_beats: every measured beat shows the shape that ``learn`` names, also those that the model takes
            for another. This is how to teach a shape that resembles a known one.
        progress: is told the share of the work that is done, now and then.

    Returns:
        Tables of the beats, leads, episodes and shifts, and each lead's trend and reference.

    Raises:
        EcgnetsError: if the recording cannot be read, a model does not suit, or a setting is out of range.

    >>> from ecgnets.simulate import simulate_st_episode
    >>> ecg = simulate_st_episode(300, shape="elevation")
    >>> analyse_st(ecg.signal, ecg.fs).episodes["shape"].tolist()
    ['elevation']
    """
    if all_beats and not isinstance(learn, str):
        raise UsageError("all_beats (--all-beats) needs the shape's name, in learn (--name).")
    check_episode_uv(episode_uv)
    classifier = models.shape_classifier(model, learn, device)
    judge = partial(models.judge_excursions, models.episode_classifier(episode_model))
    lesson = _lesson(classifier, learn, all_beats)

    opened = read_recording(recording, fs=fs, units=units, gain=gain)
    chosen = _chosen_leads(opened, leads, lead)
    warn_if_uncalibrated(str(opened.path), chosen)
    opened.check_electrodes(chosen)
    references = _references(opened, chosen, reference_uv)

    results: dict[Lead, LeadResult] = {}
    doubts: list[str] = []
    barely_measured: list[Lead] = []

    def report(group: list[Lead], start: float, share: float, done: float) -> None:
        """Report on a step that takes a ``share`` of a group's work, from ``start`` on."""
        if progress:
            leads_done = len(results) + len(group) * (start + share * done)
            progress(leads_done / len(chosen))

    labelling_share = _LABELLING_SHARE if beats is None else 0
    for group in _sampled_together(chosen):
        report_labelling = partial(report, group, 0, labelling_share)
        labels = label_together(group, device, report_labelling, beats)
        doubts += [doubt for doubt in labels.doubts if doubt not in doubts]

        for members, absences in sets_in_turn(group):
            settings = [EpisodeSettings(episode_uv, references.get(member), judge) for member in members]
            member_results = analyse_together(
                members,
                labels,
                settings,
                classifier,
                grow=lesson,
                report=partial(report, members, labelling_share, 1 - labelling_share),
                absences=absences,
            )
            results.update(zip(members, member_results, strict=True))
            n_measured = member_results[0].measured.sum()
            if absences and 0 < n_measured < FEWEST_AVERAGED:
                barely_measured += members

    # Learning may have added classes since the first lead.
    for result in results.values():
        result.classes = classifier.classes

    _warn_if_of_another_recording(beats, opened)
    _warn_if_unmeasured(results.values())
    _warn_if_barely_measured(barely_measured)
    return STAnalysis(
        classifier=classifier,
        name=opened.name,
        leads=[results[lead] for lead in chosen],
        doubts=doubts,
        start=opened.start,
    )


def check_episode_uv(episode_uv: float) -> None:
    """Refuse a least deviation that makes no sense."""
    if not _LEAST_EPISODE_UV <= episode_uv < math.inf:
        raise UsageError(
            f"--episode-uv (episode_uv= in Python) is in µV, and must be at least {_LEAST_EPISODE_UV:g}, not "
            f"{episode_uv:g}. The usual values are 75 and 100."
        )


def _lesson(classifier: Runnable, learn: bool | str, all_beats: bool) -> Lesson | None:
    """Return the function that teaches frames to the classifier, if it is to learn."""
    if not learn:
        return None
    from ecgnets.st.learning import grow

    return partial(grow, classifier.model(), name=learn, all_beats=all_beats)


def _chosen_leads(recording: Recording, leads: LeadNames, lead: LeadNames) -> list[Lead]:
    """Return each named lead once, or every ECG lead if none is named."""
    named = [recording.lead(name) for name in named_leads(leads, lead)]
    if not named:
        return recording.ecg_leads()
    return list(dict.fromkeys(named))


def _references(
    recording: Recording, leads: list[Lead], given: float | Mapping[str, float] | None
) -> dict[Lead, float]:
    """Return the reference level in µV of each lead for which the user gave one."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        references = {recording.lead(name): level for name, level in given.items()}
    else:
        references = dict.fromkeys(leads, given)

    if not all(map(math.isfinite, references.values())):
        raise UsageError("The reference level must be a finite number of µV.")
    return {lead: float(level) for lead, level in references.items()}


def _sampled_together(leads: list[Lead]) -> list[list[Lead]]:
    """Group the leads that have the same rate and length."""
    groups: dict[tuple[float, int], list[Lead]] = {}
    for lead in leads:
        groups.setdefault((lead.fs, len(lead)), []).append(lead)
    return list(groups.values())


def _warn_if_of_another_recording(beats: LabelledBeats | None, recording: Recording) -> None:
    if beats is None or beats.name == recording.name:
        return
    # Samples that were passed as an array have no name by which to tell.
    if "array" in (beats.name, recording.name):
        return
    message = f"the beats are those of {beats.name}. If that is another recording, the levels mean nothing."
    warnings.warn(message, EcgnetsWarning, stacklevel=3)


def _warn_if_unmeasured(leads: Iterable[LeadResult]) -> None:
    """Warn of the leads without any level, in one message for those with the same number of beats."""
    names_by_count: dict[int, list[str]] = {}
    for lead in leads:
        if not lead.measured.any():
            names_by_count.setdefault(len(lead.samples), []).append(lead.name)

    for n_beats, names in names_by_count.items():
        cause = f"the {n_beats} beats are too few, too noisy or ectopic" if n_beats else "no beats were found"
        noun = "leads" if len(names) > 1 else "lead"
        message = f"no ST level in {noun} {', '.join(names)}: {cause}. Check the lead and the sampling rate."
        warnings.warn(message, EcgnetsWarning, stacklevel=3)


def _warn_if_barely_measured(leads: list[Lead]) -> None:
    if not leads:
        return
    names = ", ".join(lead.name for lead in leads)
    message = (
        f"{names} were recorded in turn, so each ST level rests on one or two beats. Noise and a wandering "
        "baseline are not averaged out: check the figure."
    )
    warnings.warn(message, EcgnetsWarning, stacklevel=3)
