"""A quick sample of the damage in fuzz.py, and case files that are made to be large."""

import pytest
from fuzz import outcome

from l1core_conformance import CaseFileError, load_cases


def test_a_damaged_file_gives_a_result_or_a_refusal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {0, 2} <= {outcome(seed) for seed in range(400)} <= {0, 1, 2}


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("cases: " + "[" * 10**5, "nest"), (LAUGHS, "aliases"), ("a: &a [*a]", "aliases")],
    ids=range(3),
)
def test_a_case_file_cannot_stand_for_any_size(tmp_path, text, cause):
    (tmp_path / "cases.yaml").write_text(text)
    with pytest.raises(CaseFileError, match=cause):
        load_cases([tmp_path / "cases.yaml"])
