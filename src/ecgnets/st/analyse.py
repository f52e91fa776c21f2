"""Measure the ST level of a recording, classify its ST shapes and find its episodes."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.runnable import Device, ModelSource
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
from ecgnets.st.together import analyse_together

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
    lesson = None
    judge = partial(models.judge_excursions, models.episode_classifier(episode_model))
    if learn:
        from ecgnets.st.learning import grow

        lesson = partial(grow, classifier.model(), name=learn, all_beats=all_beats)
    opened = read_recording(recording, fs=fs, units=units, gain=gain)
    named = named_leads(leads, lead)
    chosen = list(dict.fromkeys(map(opened.lead, named))) or opened.ecg_leads()
    warn_if_uncalibrated(str(opened.path), chosen)
    opened.check_electrodes(chosen)
    references = _references(opened, chosen, reference_uv)

    results: dict[Lead, LeadResult] = {}
    doubts: list[str] = []
    barely_measured: list[Lead] = []

    def report(group: list[Lead], start: float, share: float, done: float) -> None:
        if progress:
            progress((len(results) + len(group) * (start + share * done)) / len(chosen))

    labelling_share = _LABELLING_SHARE if beats is None else 0
    for group in _sampled_together(chosen):
        labels = label_together(group, device, partial(report, group, 0, labelling_share), beats)
        for members, absences in sets_in_turn(group):
            settings = [EpisodeSettings(episode_uv, references.get(each), judge) for each in members]
            measuring = partial(report, members, labelling_share, 1 - labelling_share)
            found = analyse_together(members, labels, settings, classifier, lesson, measuring, absences)
            results |= zip(members, found, strict=True)
            if absences and 0 < found[0].measured.sum() < FEWEST_AVERAGED:
                barely_measured += members
        doubts += [doubt for doubt in labels.doubts if doubt not in doubts]
    if beats is not None and "array" not in (beats.name, opened.name) and beats.name != opened.name:
        message = (
            f"the beats are those of {beats.name}. If that is another recording, the levels mean nothing."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    for result in results.values():
        result.classes = classifier.classes
    _warn_if_unmeasured(results.values())
    if barely_measured:
        message = (
            f"{', '.join(lead.name for lead in barely_measured)} were recorded in turn, so each ST level rests on "
            "one or two beats. Noise and a wandering baseline are not averaged out: check the figure."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return STAnalysis(classifier, opened.name, [results[lead] for lead in chosen], doubts, opened.start)


def check_episode_uv(episode_uv: float) -> None:
    """Refuse a least deviation that makes no sense."""
    if not _LEAST_EPISODE_UV <= episode_uv < math.inf:
        raise UsageError(
            f"--episode-uv (episode_uv= in Python) is in µV, and must be at least {_LEAST_EPISODE_UV:g}, not "
            f"{episode_uv:g}. The usual values are 75 and 100."
        )


def _references(
    recording: Recording, leads: list[Lead], given: float | Mapping[str, float] | None
) -> dict[Lead, float]:
    if isinstance(given, Mapping):
        references = {recording.lead(name): level for name, level in given.items()}
    else:
        references = {} if given is None else dict.fromkeys(leads, given)
    if not all(map(math.isfinite, references.values())):
        raise UsageError("The reference level must be a finite number of µV.")
    return {lead: float(level) for lead, level in references.items()}


def _sampled_together(leads: list[Lead]) -> list[list[Lead]]:
    groups: dict[tuple[float, int], list[Lead]] = {}
    for lead in leads:
        groups.setdefault((lead.fs, len(lead)), []).append(lead)
    return list(groups.values())


def _warn_if_unmeasured(leads: Iterable[LeadResult]) -> None:
    names_by_count: dict[int, list[str]] = {}
    for lead in leads:
        if not lead.measured.any():
            names_by_count.setdefault(len(lead.samples), []).append(lead.name)
    for total, names in names_by_count.items():
        cause = f"the {total} beats are too few, too noisy or ectopic" if total else "no beats were found"
        where = f"lead{'s' * (len(names) > 1)} {', '.join(names)}"
        message = f"no ST level in {where}: {cause}. Check the lead and the sampling rate."
        warnings.warn(message, EcgnetsWarning, stacklevel=3)
