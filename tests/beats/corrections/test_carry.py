"""Which answers are held back, on beats that the test places itself."""

import numpy as np

from ecgnets.beats.corrections.carry import UNANSWERED, carry_answers
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES

V = CLASSES.index("V")


def held_back(places, answered):
    """Of beats at these places on a line, which the model takes for N, some are answered V."""
    n_beats = len(places)
    logits = np.full((n_beats, len(CLASSES)), -4.0)
    logits[:, CLASSES.index("N")] = 0
    zeros = np.zeros(n_beats)
    space = BeatSpace(np.array(places, np.float32)[:, None], logits, zeros, zeros > 0, zeros)
    given = np.full(n_beats, UNANSWERED)
    given[answered] = V
    return carry_answers(space, given, confirmed=zeros > 0).held


def test_a_lone_surprise_is_held_back_only_if_many_beats_hang_on_it():
    assert held_back([0] * 101, answered=[0]) == {0: 100}
    assert held_back([0] * 11, answered=[0]) == {}


def test_an_answer_that_a_like_one_bears_out_is_carried_even_to_beats_that_hang_on_it_alone():
    # The answer at -0.5 makes V likely at 0, but does not reach the hundred beats at 0.6.
    crowd = [0.6] * 100
    assert held_back([0, -0.5, *crowd], answered=[0]) == {0: 101}
    assert held_back([0, -0.5, *crowd], answered=[0, 1]) == {}
