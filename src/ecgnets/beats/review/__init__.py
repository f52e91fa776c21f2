"""Check and correct labelled beats: groups of like beats, questions, corrections and the page."""
