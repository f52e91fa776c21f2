"""Apply a user's corrections to labelled beats, and carry them to like beats."""
