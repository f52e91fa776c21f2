"""One row of a table of corrections, and the ways in which people spell its cells."""

import re
from typing import NamedTuple

from ecgnets.beats.ec57 import CLASSES

ARTEFACT = "artefact"
ANSWERS = (*CLASSES, ARTEFACT)
# Each label, with the other words for it.
_BEAT_SPELLINGS = {
    "N": "normal",
    "S": "supraventricular sveb sve pac apc",
    "V": "ventricular veb ve pvc",
    "F": "fusion",
    "Q": "paced",
    ARTEFACT: "artifact noise",
}
_STRETCH_SPELLINGS = {
    "afib": "af fibrillation atrial_fibrillation",
    "aflutter": "afl atrial_flutter",
    "other": "sinus",
    "noise": "noisy artefact artifact",
    "pause": "asystole",
}
COLUMNS = ("record", "sample", "time_s", "start_s", "end_s", "label", "added", "confirmed", "recording")
_YES = {"yes", "y", "true", "1", "1.0", "x"}
# As spreadsheets write 12345: 12,345 or 12.345 or 12'345 or 12 345.
_GROUPED_DIGITS = r"[1-9]\d{0,2}([.,'’\s]\d{3})+"
# Or as 12345.0.
_WHOLE_NUMBER = r"(\d{1,15})([.,]0*)?"
# With a decimal point or comma, and perhaps as 1.205E+02 or 120.5 s.
_SECONDS = r"(?P<number>\d{1,12}([.,]\d*)?(e[+-]?\d\d?)?)\s*s?"


class Answer(NamedTuple):
    """One row: what a user says of the beat at a ``sample`` or at ``time_s``, or of all from there to ``end_s``.

    Attributes:
        label: of a beat, one of `ANSWERS`. Of a stretch, ``afib``, ``aflutter``, ``other``, ``noise`` or ``pause``.
        added: the user knows that no beat was found there.
        where: the file and the line, for messages.
        confirmed: the user was asked again, and stands by the label.
        recording: the `fingerprint` of the signal that the user saw, if the table has it.
    """

    record: str
    sample: int | None
    time_s: float | None
    label: str
    added: bool
    where: str
    end_s: float | None = None
    confirmed: bool = False
    recording: str = ""


def parse_answer(cells: dict[str, str], where: str) -> Answer:
    """Make sense of the text of a row's `COLUMNS`.

    Raises:
        ValueError: with the cause and the remedy, if it cannot be done.
    """
    is_stretch = bool(cells["end_s"])
    label = _label(cells["label"], is_stretch)
    end_s = _seconds(cells["end_s"]) if is_stretch else None

    # Of a row that has both, a stretch goes by the time and a beat by the sample.
    time_text = cells["time_s"] or cells["start_s"]
    goes_by_time = bool(time_text) and (is_stretch or not cells["sample"])
    return Answer(
        record=cells["record"],
        sample=None if goes_by_time else _sample(cells["sample"]),
        time_s=_seconds(time_text) if goes_by_time else None,
        label=label,
        added=cells["added"].casefold() in _YES,
        where=where,
        end_s=end_s,
        confirmed=cells["confirmed"].casefold() in _YES,
        recording=cells["recording"].casefold(),
    )


def _spelt(text: str, spellings: dict[str, str]) -> str | None:
    """Return the label that a text spells, if any."""
    word = re.sub(r"\s+", "_", text.casefold().rstrip("."))
    for label, other_words in spellings.items():
        if word == label.casefold() or word in other_words.split():
            return label
    return None


def _label(text: str, is_stretch: bool) -> str:
    label = _spelt(text, _STRETCH_SPELLINGS if is_stretch else _BEAT_SPELLINGS)
    if label:
        return label
    if is_stretch:
        raise ValueError(
            f"'{text}' is no label for a stretch. Write {', '.join(_STRETCH_SPELLINGS)}; or, for a beat, no end_s"
        )
    if _spelt(text, _STRETCH_SPELLINGS):
        raise ValueError(f"'{text}' marks a stretch. Give its time_s and its end_s")
    cause = f"'{text}' is no class" if text else "it has no label"
    raise ValueError(f"{cause}. Write {', '.join(CLASSES)} or {ARTEFACT}")


def _sample(text: str) -> int:
    if re.fullmatch(_GROUPED_DIGITS, text):
        return int(re.sub(r"\D", "", text))
    if whole := re.fullmatch(_WHOLE_NUMBER, text):
        return int(whole[1])
    raise ValueError(f"'{text}' is no sample number. Copy the beat's from the table of beats")


def _seconds(text: str) -> float:
    time = re.fullmatch(_SECONDS, text, re.IGNORECASE)
    if not time:
        raise ValueError(f"'{text}' is no time. Give the seconds from the start of the recording")
    return float(time["number"].replace(",", "."))
