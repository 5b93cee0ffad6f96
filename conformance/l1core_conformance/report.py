"""The outcomes of a run, as a table, JSON or JUnit XML."""

import json
import math
import re
import shlex
from collections import Counter
from dataclasses import dataclass
from xml.etree import ElementTree

from l1core_conformance.case import Case

FORMAT_VERSION = 1
VERDICTS = ("pass", "fail", "inconclusive", "unsupported")


@dataclass(frozen=True)
class Outcome:
    """One method on one case. `verdict` is "pass", "fail", "inconclusive" or "unsupported"."""

    method: str
    case: Case
    verdict: str
    reason: str = ""
    objective: float | None = None
    reference: float | None = None  # CVXPY's objective
    iterations: int = 0
    seconds: float = 0.0

    @property
    def command(self) -> str:
        """The shell command that runs this again."""
        origin = ["--cases", self.case.file] if self.case.file else []
        return shlex.join(["l1core", "conformance", "--method", self.method, *origin, "--only", self.case.name])

    def __str__(self) -> str:
        return (
            f"{self.verdict.upper()} {self.method} on {self.case.name}: {self.reason}\n"
            f"  objective {self.objective}, CVXPY's {self.reference}\n"
            f"  reproduce: {self.command}"
        )


@dataclass(frozen=True)
class Report:
    """The outcomes of a run. It prints as a table of methods by family."""

    methods: list[str]
    outcomes: list[Outcome]

    @property
    def untested(self) -> list[str]:
        """The methods of which no iterate was ever compared with CVXPY. The core alone answers some cases."""
        tested = {o.method for o in self.outcomes if o.verdict == "fail" or (o.verdict == "pass" and o.iterations)}
        return [method for method in self.methods if method not in tested]

    @property
    def passed(self) -> bool:
        return bool(self.methods) and not self.untested and all(o.verdict != "fail" for o in self.outcomes)

    def table(self) -> str:
        families = list(dict.fromkeys(outcome.case.family for outcome in self.outcomes))
        rows = [["family", *self.methods]]
        for family in families:
            rows.append([family, *(self._cell(method, family) for method in self.methods)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _cell(self, method: str, family: str) -> str:
        counts = Counter(o.verdict for o in self.outcomes if o.method == method and o.case.family == family)
        run = counts.total() - counts["unsupported"]
        worst = next((verdict for verdict in ("fail", "inconclusive", "pass") if counts[verdict]), None)
        return "unsupported" if worst is None else f"{worst} {counts[worst]}/{run}"

    def __str__(self) -> str:
        counts = Counter(outcome.verdict for outcome in self.outcomes)
        details = [str(outcome) for outcome in self.outcomes if outcome.verdict in ("fail", "inconclusive")]
        details += [f"FAIL {method}: nothing was compared" for method in self.untested]
        return "\n\n".join([*details, self.table(), ", ".join(f"{counts[v]} {v}" for v in VERDICTS)])

    def to_json(self) -> str:
        def number(value: float | None) -> float | None:
            return value if value is not None and math.isfinite(value) else None

        outcomes = [
            {
                "method": o.method,
                "case": o.case.name,
                "family": o.case.family,
                "verdict": o.verdict,
                "reason": o.reason,
                "objective": number(o.objective),
                "reference": number(o.reference),
                "iterations": o.iterations,
                "seconds": o.seconds,
                "command": o.command,
            }
            for o in self.outcomes
        ]
        document = {"version": FORMAT_VERSION, "passed": self.passed, "untested": self.untested, "outcomes": outcomes}
        return json.dumps(document, indent=1)

    def to_junit(self) -> str:
        root = ElementTree.Element("testsuites")
        for method in self.methods:
            suite = ElementTree.SubElement(root, "testsuite", name=_xml_text(method))
            for o in self.outcomes:
                if o.method == method:
                    names = {"classname": _xml_text(f"{method}.{o.case.family}"), "name": _xml_text(o.case.name)}
                    test = ElementTree.SubElement(suite, "testcase", names, time=f"{o.seconds:.3f}")
                    if o.verdict != "pass":
                        tag, message = "failure" if o.verdict == "fail" else "skipped", f"{o.verdict}: {o.reason}"
                        ElementTree.SubElement(test, tag, message=_xml_text(message)).text = _xml_text(str(o))
            if method in self.untested:
                test = ElementTree.SubElement(suite, "testcase", classname=_xml_text(method), name="something-compared")
                ElementTree.SubElement(test, "failure", message="nothing was compared")
            for attribute, path in (("tests", "testcase"), ("failures", "*/failure"), ("skipped", "*/skipped")):
                suite.set(attribute, str(len(suite.findall(path))))
        return ElementTree.tostring(root, encoding="unicode", xml_declaration=True)


def _xml_text(text: str) -> str:
    """ElementTree escapes markup, but passes on the control characters that XML forbids."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "?", text)
