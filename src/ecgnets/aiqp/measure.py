"""Late potentials and abnormal intra-QRS potentials of recordings or arrays."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from ecgnets.aiqp.measurement import AiqpResult, measure_averages
from ecgnets.aiqp.qrs import average_qrs
from ecgnets.aiqp.settings import Settings
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError, suggest
from ecgnets.io.reader import read_recording

__all__ = ["AiqpResult", "measure_aiqp", "measure_cohort"]


def measure_aiqp(
    source: Any,
    fs: float | None = None,
    *,
    units: str | None = None,
    gain: float | None = None,
    lead: Sequence[str | int] | None = None,
    **settings: Any,
) -> AiqpResult:
    """Average X, Y and Z, and measure their late potentials and their AIQP by five methods.

    Args:
        source: a path, a ``Recording``, or an array of three leads (in mV unless ``units`` is given). One
            of up to 1.5 s is taken for an averaged beat, and one of up to 250 ms for a bare averaged QRS.
        fs: the sampling rate in Hz, where the source does not give it. At least 500.
        gain: the counts in a mV, if the samples are raw counts.
        lead: the names or indices of X, Y and Z, or of I, II and V1 to V6 to derive them from.
        settings: ``orders``, ``noise_target_uv``, ``min_beats``, ``rate``, ``seed`` and ``device``.

    >>> from ecgnets.simulate import simulate_frank
    >>> result = measure_aiqp(simulate_frank(90, late_uv=12).signal, fs=1000)
    >>> result.average.late.criteria_met, result.aiqp_uv["rbf"].shape
    (3, (3,))
    """
    return measure_cohort([source], fs, units=units, gain=gain, lead=lead, **settings)[0]


def measure_cohort(
    sources: Iterable[Any],
    fs: float | None = None,
    *,
    units: str | None = None,
    gain: float | None = None,
    lead: Sequence[str | int] | None = None,
    **settings: Any,
) -> list[AiqpResult]:
    """Do what `measure_aiqp` does for each source, fitting the networks of all as one batch."""
    known = Settings.__dataclass_fields__
    for name in settings.keys() - known.keys():
        raise UsageError(f"There is no setting '{name}'. {suggest(name, known)}")
    checked, averages = Settings(**settings), []
    for source in sources:
        recording = read_recording(source, fs=fs, units=units, gain=gain)
        try:
            averages.append(average_qrs(recording, checked, lead))
        except EcgnetsError as error:
            name = str(recording.path or recording.name)
            raise type(error)(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None
    results = measure_averages(averages, checked)
    for result in results:
        for message in result.warnings:
            warnings.warn(f"{result.average.name}: {message}.", EcgnetsWarning, stacklevel=2)
    return results
