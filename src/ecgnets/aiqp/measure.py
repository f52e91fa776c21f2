"""Late potentials and abnormal intra-QRS potentials of recordings or arrays."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import torch

from ecgnets.aiqp.measurement import measure_averages
from ecgnets.aiqp.orders import read_orders
from ecgnets.aiqp.qrs import average_qrs
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.settings import Settings
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError, check_choice
from ecgnets.io.reader import read_recording
from ecgnets.io.recording import LeadNames, named_leads

# The averaging's part of the time, for the progress shown.
_AVERAGING_SHARE = 0.5


def measure_aiqp(
    recording: Any = None,
    fs: float | None = None,
    *,
    leads: LeadNames = None,
    lead: LeadNames = None,
    units: str | None = None,
    gain: float | None = None,
    model: str | os.PathLike[str] | None = None,
    device: str | torch.device | None = None,
    progress: Callable[[float], None] | None = None,
    source: Any = None,
    **settings: Any,
) -> AiqpResult:
    """Average X, Y and Z, and measure their late potentials and their AIQP by five methods.

    Args:
        recording: a path, or three leads with their rate: whatever `read_recording` takes. One of up to 1.5 s
            is taken for an averaged beat, and one of up to 250 ms for a bare averaged QRS.
        fs: the sampling rate in Hz, where the recording does not give it. At least 500.
        leads: the names or indices of X, Y and Z, or of I, II and V1 to V6 to derive them from.
        lead: another spelling of ``leads``.
        units: of the samples, if not mV.
        gain: the counts in a mV, if the samples are raw counts.
        model: the folder of a study or a training run, to take the orders and their rate from.
        device: where torch fits the networks, such as ``"cuda"``. By default the CPU.
        progress: is told the share of the work that is done, now and then.
        source: an older spelling of ``recording``.
        **settings: ``orders``, ``noise_target_uv``, ``min_beats``, ``rate`` and ``seed``.

    Returns:
        The averaged beat, its late potentials, and each method's residuals and indices, in µV.

    Raises:
        EcgnetsError: if the recording cannot be read, lacks the leads, is sampled below 500 Hz or has fewer
            than 20 usable beats; or if a setting is out of range.

    >>> from ecgnets.simulate import simulate_frank
    >>> result = measure_aiqp(simulate_frank(90, late_uv=12).signal, fs=1000)
    >>> result.average.late.criteria_met, result.aiqp_uv["rbf"].shape
    (3, (3,))
    """
    if (recording is None) == (source is None):
        raise UsageError("measure_aiqp takes one recording: a path, or samples with their rate fs.")
    (result,) = measure_cohort(
        [source if recording is None else recording],
        fs,
        leads=leads,
        lead=lead,
        units=units,
        gain=gain,
        model=model,
        device=device,
        progress=progress,
        **settings,
    )
    return result


def measure_cohort(
    sources: Iterable[Any],
    fs: float | None = None,
    *,
    leads: LeadNames = None,
    lead: LeadNames = None,
    units: str | None = None,
    gain: float | None = None,
    model: str | os.PathLike[str] | None = None,
    device: str | torch.device | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> list[AiqpResult]:
    """Do what `measure_aiqp` does for each source, fitting the networks of all as one batch.

    Returns:
        A result for each source, in order. It is what that source would get alone.

    Raises:
        EcgnetsError: as `measure_aiqp` does, naming the first source that fails.
    """
    checked = _settings(settings, model, device)
    names = named_leads(leads, lead)
    sources = list(sources)

    def report(n_averaged: int, share_of_next: float) -> None:
        if progress:
            progress(_AVERAGING_SHARE * (n_averaged + share_of_next) / len(sources))

    averages = []
    for index, source in enumerate(sources):
        recording = read_recording(source, fs=fs, units=units, gain=gain)
        try:
            averages.append(average_qrs(recording, checked, names or None, partial(report, index)))
        except EcgnetsError as error:
            # Some messages name the recording already.
            prefix = f"{recording.path or recording.name}: "
            raise type(error)(prefix + str(error).removeprefix(prefix)) from None

    results = measure_averages(averages, checked)
    if progress:
        progress(1.0)
    for result in results:
        for message in result.warnings:
            warnings.warn(f"{result.name}: {message}.", EcgnetsWarning, stacklevel=2)
    return results


def _settings(
    given: dict[str, Any], model: str | os.PathLike[str] | None, device: str | torch.device | None
) -> Settings:
    """Check the given settings. A model's rate and orders stand where none are given."""
    known = [field.name for field in fields(Settings)]
    for name in given:
        check_choice("setting", name, known, UsageError)

    settings = dict(given)
    if model is not None:
        orders, rate = read_orders(Path(model).expanduser())
        settings.setdefault("rate", rate)
        settings["orders"] = orders | given.get("orders", {})
    return Settings(**settings, device=str(device or "cpu"))
