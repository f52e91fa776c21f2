"""All that a page shows of one recording."""

from dataclasses import dataclass

from ecgnets.beats.labelled import LabelledBeats
from ecgnets.st.results import STAnalysis


@dataclass(frozen=True)
class Findings:
    """A record's name, its beats after any corrections, and its ST analysis if there is one.

    Attributes:
        warnings: What the run warned of. A page goes to readers who never see the terminal.
        model: The name of the model that labelled the beats.
    """

    name: str
    beats: LabelledBeats
    st: STAnalysis | None
    warnings: list[str]
    model: str
