from copy import deepcopy
from dataclasses import replace

from surveys import toy_linear


def test_a_given_sound_horizon_is_told_from_the_default_even_if_equal():
    default = toy_linear()
    given = replace(default, sound_horizon=100.0)
    assert default.sound_horizon == given.sound_horizon
    for copy in (deepcopy, lambda each: replace(each, growth_rate=0.5)):
        assert not copy(default)._has_sound_horizon
        assert copy(given)._has_sound_horizon
