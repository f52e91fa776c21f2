"""Tell ECG leads from other channels by their names."""

import re
import unicodedata
from collections import Counter
from enum import IntEnum
from functools import lru_cache

from ecgnets.io.units import is_other_quantity

# The leads in which beats are easiest to find and label come first.
PREFERRED = ("mlii", "ii", "i", "v5", "mliii", "iii", "avf", "v4", "v6", "x")

_ECG_WORD = re.compile(r"e[ck]g|экг|心电图?|心電[図圖]|심전도|ele[ck]tro[ck]ardiogramm?a?")
_LEAD_WORD = re.compile(r"lead|ableitung|derivation|frank|mod(ified)?\b")
_LEAD = re.compile(
    r"(ml|d)?(i|ii|iii)|-avr|av[rlf]|v([1-9]r?)?|[xyz]|(mcl|ml|mv|cm|cc|cs|cb)[1-6]?|d[1-4]|a[is]|es|v[1-6]v[1-6]"
)
# These name leads, but also axes, row numbers and digital inputs.
_AMBIGUOUS = re.compile(r"[xyzi]|d[1-4i]|a[is]|es")
# In Cabrera's order aVR is upside down.
_INVERTED_AVR = re.compile(r"(?i)(^|[\s_])[-−–]avr|avr[\s_]?neg|(neg\w*|inv\w*)[\s_]avr")
# The scalp electrodes of the 10-20 system whose names mean nothing else.
_SURELY_SCALP = re.compile(r"(fp|af|f|fc|ft|cp|tp|t|p|po|o)(z|\d\d?)|cz")
# Those that could name something else.
_PERHAPS_SCALP = re.compile(r"(c|cb|i|a|m)(z|\d)")
# BioSemi numbers its electrodes in banks: A1, A2, ... B1, B2, ...
_BANK = re.compile(r"([a-h])\d\d?")
# A cap has at least so many sure electrodes, or so many in each of several banks.
_FEWEST_OF_A_CAP = 4
_FEWEST_BANKS = 3
# Names that say nothing of the signal.
_UNSPECIFIC = re.compile(
    r"(ch|chan|channel|kanal|col|column|sig|signal|val|values?|data|amplitude|voltage|samples?|raw|)\d*"
)
# Names of other signals. The last line has the derivations and electrodes of an EEG.
_OTHER = re.compile(
    r"\b(abp|art|bp|nibp|pap|cvp|icp|co2|hr|rr|acc\w*|gyro?\w*|eda|gsr|ppg|bvp|temp\w*|pos\w*|loc|roc|leg|chin"
    r"|status|marker|events?|trigger|labels?|annotations?|beats?|peaks?|quality|rate|battery|id|sum|ptt)\d*\b"
    r"|\b(n?seq|sequence|counter|index|packet|sync|ttl|trig|stim|bpm|ibi|hrv|lead ?off|mag\w*|rsp|puls)\d*\b"
    r"|\b(ppg|rsp|eda|gsr|skt|nibp)\d+[a-z]\b"
    r"|resp|pleth|pulse|press|s[pa]o2|eeg|eog|emg|flow|thor|abd|snor|breath|nasal|atmung|imped"
    r"|^(fp|f|c|p|o|t)[z\d] (a|m|fp|f|c|p|o|t)[z\d]$|^(fp[12z]|[fcpo]z|o[12])$"
)


class Kind(IntEnum):
    """How surely a channel is an ECG lead. The smallest is the surest."""

    ECG = 0
    UNNAMED = 1
    UNFAMILIAR = 2
    OTHER = 3


@lru_cache(maxsize=1024)
def standard_name(name: str) -> str:
    """Return the name without its decoration: ``EKG II`` gives ``ii``, and ``vx`` gives ``x``."""
    if _INVERTED_AVR.search(name):
        return "-avr"
    words = _LEAD_WORD.sub("", _ECG_WORD.sub("", _words(name)))
    return re.sub(r"^v([xyz])$", r"\1", words.replace(" ", ""))


@lru_cache(maxsize=1024)
def kind_of(name: str, unit: str | None) -> Kind:
    """Judge a channel by its name and unit."""
    words = _words(name)
    if is_other_quantity(unit) or _OTHER.search(words):
        return Kind.OTHER
    if _ECG_WORD.search(words) or _LEAD_WORD.match(words) or _LEAD.fullmatch(standard_name(name)):
        return Kind.ECG
    if words == "cardiac":  # BIDS' name for an ECG or a pulse wave, so it is never a sure lead
        return Kind.ECG
    return Kind.UNNAMED if _UNSPECIFIC.fullmatch(words.replace(" ", "")) else Kind.UNFAMILIAR


def is_sure_lead(name: str, neighbours: list[str]) -> bool:
    """Tell whether an ECG lead's name can mean nothing else, as ``x`` and ``ECG R wave`` can."""
    standard = standard_name(name)
    if _AMBIGUOUS.fullmatch(_words(name)):
        return standard == "i" and "ii" in map(standard_name, neighbours)
    return bool(_LEAD.fullmatch(standard) or re.fullmatch(r"\d*[a-z]?", standard))


def scalp_electrodes(names: list[str]) -> set[str]:
    """Return the names that belong to an EEG cap. On their own, ``D2`` and ``CB1`` would name ECG leads."""
    plain = {name: _words(name) for name in names}
    in_banks = {name for name, words in plain.items() if _BANK.fullmatch(words)}
    bank_sizes = Counter(plain[name][0] for name in in_banks)
    full_banks = [bank for bank, size in bank_sizes.items() if size >= _FEWEST_OF_A_CAP]
    if len(full_banks) >= _FEWEST_BANKS:
        return in_banks

    sure = {name for name, words in plain.items() if _SURELY_SCALP.fullmatch(words)}
    if len(sure) < _FEWEST_OF_A_CAP:
        return set()
    return sure | {name for name, words in plain.items() if _PERHAPS_SCALP.fullmatch(words)}


def distinct_names(names: list[str]) -> list[str]:
    """Name the unnamed channels by their index, and tell channels of one name apart by theirs."""
    distinct = []
    for index, name in enumerate(names):
        if not name:
            distinct.append(f"ch{index}")
        elif name in names[:index]:
            distinct.append(f"{name}#{index}")
        else:
            distinct.append(name)
    return distinct


def _words(name: str) -> str:
    """Return a name as lower-case words between single spaces, without the ``#3`` of `distinct_names`."""
    name = re.sub(r"#\d+$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()
