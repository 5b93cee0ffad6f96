"""The suite as a pytest test, for a plugin's own repository."""

from collections.abc import Callable, Iterable
from pathlib import Path

from l1core_conformance.case import Case, load_cases
from l1core_conformance.runner import run_case


def conformance_tests(*methods: str, files: Iterable[str | Path] | None = None) -> Callable[..., None]:
    """A test function with one item for each method and case. Use it as `test_x = conformance_tests("name")`."""
    import pytest

    if not methods:
        raise TypeError("conformance_tests needs the name of at least one method")
    cases = load_cases(files)

    @pytest.mark.parametrize("case", [*cases, None], ids=[*(case.name for case in cases), "something-compared"])
    @pytest.mark.parametrize("method", methods)
    def test(method: str, case: Case | None) -> None:
        if case is None:
            outcomes = (run_case(method, other) for other in cases)
            if not any(outcome.verdict == "pass" and outcome.iterations for outcome in outcomes):
                pytest.fail(f"{method}: nothing was compared with success", pytrace=False)
            return
        outcome = run_case(method, case)
        if outcome.verdict == "fail":
            pytest.fail(str(outcome), pytrace=False)
        if outcome.verdict != "pass":
            pytest.skip(f"{outcome.verdict} {outcome.reason}".strip())

    return test
