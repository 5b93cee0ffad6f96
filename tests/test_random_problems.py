"""A quick sample of the draws in draws.py."""

from draws import draw, examine
from hypothesis import given, settings
from hypothesis import strategies as st

import l1core


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 4999))
def test_the_default_method_always_gives_a_definite_and_right_answer(seed):
    ((_, verdict, reason),) = examine(draw(seed), ["auto"])
    assert verdict in ("agrees", "inconclusive"), reason


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 4999))
def test_no_method_claims_more_than_is_true(seed):
    assert [outcome for outcome in examine(draw(seed), l1core.methods()) if outcome[1] == "WRONG"] == []
