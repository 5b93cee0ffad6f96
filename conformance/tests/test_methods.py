"""Every installed method passes every case that it supports, and none is inconclusive."""

import pytest

import l1core
from l1core_conformance import load_cases, run_case

CASES = load_cases()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_method_conforms(case):
    outcomes = [run_case(method, case) for method in ["auto", *l1core.methods()]]
    assert [str(outcome) for outcome in outcomes if outcome.verdict not in ("pass", "unsupported")] == []
    assert outcomes[0].verdict == "pass"
