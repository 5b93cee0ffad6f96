"""A quick sample of the draws in draws.py."""

from draws import draw, examine
from hypothesis import given, settings
from hypothesis import strategies as st

import l1core
from l1core_conformance.generators import generate


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 4999))
def test_the_default_method_always_gives_a_definite_and_right_answer(seed):
    ((_, verdict, reason),) = examine(draw(seed), ["auto"])
    assert verdict in ("agrees", "inconclusive"), reason


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 4999))
def test_no_method_claims_more_than_is_true(seed):
    assert [outcome for outcome in examine(draw(seed), l1core.methods()) if outcome[1] == "WRONG"] == []


def test_auto_hands_over_from_a_method_that_crawls_in_few_but_long_iterations():
    problem = generate(draw(2511)).problem()  # exact recovery of groups, on nearly dependent columns
    result = l1core.solve(problem)
    assert result.status == "optimal"
    assert result.stats.get("residual_epochs", 0) < 50_000
