"""Checks any l1core method, or a norm or a loss of your own, against CVXPY and against the contract of `solve`."""

from l1core_conformance.case import Case, CaseFileError, load_cases
from l1core_conformance.parts import check_loss, check_norm
from l1core_conformance.pytest_support import conformance_tests
from l1core_conformance.report import Outcome, Report
from l1core_conformance.runner import run, run_case

__all__ = [
    "Case",
    "CaseFileError",
    "Outcome",
    "Report",
    "check_loss",
    "check_norm",
    "conformance_tests",
    "load_cases",
    "run",
    "run_case",
]
