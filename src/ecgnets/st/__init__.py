"""The ST segment: its level, episodes and shapes. `ecgnets.analyse_st` does the whole analysis."""

from ecgnets.st.frames import st_frames

__all__ = ["st_frames"]
