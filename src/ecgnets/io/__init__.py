"""Read recordings as users bring them: hospitals' formats, devices' exports, containers and arrays."""

from ecgnets.io.lead import Lead
from ecgnets.io.reader import read_recording
from ecgnets.io.recording import Recording

__all__ = ["Lead", "Recording", "read_recording"]
