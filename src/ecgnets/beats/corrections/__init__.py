"""Apply a user's corrections to labelled beats, and carry them to like beats.

`tables` reads the user's tables, and `answers` makes sense of each row. `owners` gives each recording its own rows.
`correct` then applies them: `stretches` first, and next the answers for single beats, which `matching` finds the beats
for. Last, `carry` hands each answer on to the beats that lie near it in the recording's `space`.
"""
