"""What the pages call things, and in which colours they show them."""

# After Okabe and Ito, dark enough for letters. Nothing is told by colour alone.
COLOURS = {
    "N": "#0072B2",
    "S": "#A86A00",
    "V": "#C24A00",
    "F": "#00795A",
    "Q": "#A8457E",
    "artefact": "#666666",
}
CLASS_NAMES = {
    "N": "normal",
    "S": "supraventricular ectopic (PAC)",
    "V": "ventricular ectopic (PVC)",
    "F": "fusion",
    "Q": "paced",
}
# Names that take more than spaces for their underscores.
_SPELLED_OUT = {
    "afib": "atrial fibrillation",
    "aflutter": "atrial flutter",
    "ventricular_flutter": "ventricular flutter?",
    "wide_qrs": "wide QRS",
}
DISCLAIMER = "Research software, not a medical device."


def in_words(name: str) -> str:
    """Return an event, a reason or a shape as a reader would write it."""
    return _SPELLED_OUT.get(name, name.replace("_", " "))


def counted(count: int, noun: str) -> str:
    """Return words such as ``1 beat`` or ``1,200 beats``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Return words such as ``2.4 s``, ``3 min 10 s`` or ``23 h 5 min``."""
    if round(seconds, 1) < 60:
        return f"{seconds:.1f} s"
    if round(seconds) < 3600:
        minutes, seconds_over = divmod(round(seconds), 60)
        return f"{minutes} min {seconds_over} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min"


def share(part: float) -> str:
    """Return a share from 0 to 1 in percent. What is rare is not rounded to nothing."""
    return "<0.1%" if 0 < part < 0.0005 else f"{part:.1%}"
