"""A pytest plugin that runs scikit-learn's own tests, from its installed package, on our estimators.

It counts only the tests that reach our code: `make test-sklearn`.
"""

import functools
from collections import Counter

import pytest
import sklearn.linear_model

import l1core.sklearn

LEAST_SHARE = 0.9
calls, tally = Counter(), Counter()


def _counted(function):
    @functools.wraps(function)
    def counted(*arguments, **keywords):
        calls["ours"] += 1
        return function(*arguments, **keywords)

    return counted


for name in set(l1core.sklearn.__all__) & set(sklearn.linear_model.__all__):
    ours = getattr(l1core.sklearn, name)
    if isinstance(ours, type):
        ours.fit = _counted(ours.fit)
    setattr(sklearn.linear_model, name, ours if isinstance(ours, type) else _counted(ours))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "setup":
        calls.clear()
    elif call.when == "call" and not report.skipped:
        tally[report.outcome if calls or report.failed else "elsewhere"] += 1
    return report


def pytest_terminal_summary(terminalreporter):
    reached = tally["passed"] + tally["failed"]
    terminalreporter.write_line(f"{tally['passed']} of the {reached} tests that reach l1core pass.")


def pytest_sessionfinish(session):
    session.exitstatus = int(not tally["passed"] >= LEAST_SHARE * (tally["passed"] + tally["failed"]) > 0)
