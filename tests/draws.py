"""Random small problems over every form, keyword, dtype, scaling and degeneracy, and what must hold on them.

CI runs a sample. For a long run: python tests/draws.py FIRST_SEED COUNT [METHOD ...]
"""

import sys
import warnings
from collections import Counter

import numpy as np

import l1core
from l1core_conformance import Case
from l1core_conformance.case import CHOICES, KEYWORDS
from l1core_conformance.checks import Failure, Inconclusive, Trial
from l1core_conformance.generators import generate
from l1core_conformance.oracle import null_objective, truth_of

FORMS = ["LSTau", "BPSigma", "QPLambda"] * 3 + ["Logistic"] * 2 + ["Quadratic", "Smooth", "Isotonic"]
MODELS = ["Multinomial", "Poisson", "Huber", "Logistic", "QPLambda"]
FIRST_OF_MODELS = 10**6  # seeds from here on draw every loss, with groups, bounds and infinite weights


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(options, usual=None, chance=0.0):
        return usual if rng.random() < chance else options[rng.integers(len(options))]

    form = pick(FORMS if seed < FIRST_OF_MODELS else MODELS)
    barred = {"bounds", "infinite_weights", "groups" * (form == "Logistic")} if seed < FIRST_OF_MODELS else set()
    keywords = [
        word for word in sorted(KEYWORDS[form] - barred) if rng.random() < (0.03 if word == "no_weights" else 0.2)
    ]
    keywords = [word for word in keywords if word != "bounds" or not {"groups", "several_b", "joint"} & set(keywords)]
    may_be_complex = "several_b" in KEYWORDS[form] and not {"nonneg", "bounds"} & set(keywords)
    classifies = form in ("Logistic", "Smooth", "Multinomial", "Poisson")
    storage = pick(CHOICES["storage"], "dense", 0.3)
    is_complex = may_be_complex and storage not in ("integer", "boolean") and rng.random() < 0.2
    return Case(
        name=f"draw-{seed}",
        family="draws",
        form=form,
        seed=seed,
        shape=(int(rng.integers(4 if classifies else 1, 30)), int(rng.integers(1, 30))),
        matrix=pick(CHOICES["matrix"], "gaussian", 0.3),
        defect=pick(CHOICES["defect"], "none", 0.4),
        complex=pick(CHOICES["complex"][1:]) if is_complex else "none",
        storage=storage,
        labels=pick(CHOICES["labels"]),
        keywords=tuple(keywords),
        level=pick([0.0, 1e-4, 0.01, 0.1, 0.1, 0.3, 0.6, 0.99, 1.5, 20.0][classifies:]),
        noise=pick([0.0, 0.01, 0.3, 2.0]),
        scale_A=pick([1e-8, 1e-3, 1e3, 1e8], 1.0, 0.5),
        scale_b=pick([1e-8, 1e-3, 1e3, 1e8], 1.0, 0.5),
        offset=pick([100.0], 0.0, 0.8),
    )


def examine(case, methods):
    """For each method that supports the case: "agrees", "inconclusive", "undecided" or "WRONG", and why."""
    instance = generate(case)
    truth, reference = truth_of(instance.reference()), instance.reference()
    supported = ["auto", *l1core.methods(instance.problem())]
    for method in (method for method in methods if method in supported):
        trial = Trial(method, instance, truth)
        result = trial.solve(instance, **({} if method == "auto" else {"max_iter": 3000}))
        try:
            if result.status in ("infeasible", "unbounded"):
                if truth.status == "optimal":
                    raise Failure(f"{result.message}, but CVXPY found an optimum")
            elif result.status == "optimal":
                if case.form == "Smooth" and truth.objective < 1e-8:
                    raise Inconclusive("unpenalised variables separate the classes, so there is no minimiser")
                trial.compare(result)
            if result.gap is not None and truth.status == "optimal":
                scale = max(abs(result.objective), 1e-6 * null_objective(reference))
                if result.objective - truth.objective > (result.gap + 1e-7) * scale + 1e-9 * truth.unit:
                    raise Failure(f"the gap {result.gap:.2g} understates the error")
        except Failure as failure:
            yield method, "WRONG", f"{failure}: {trial.objective} against {truth}"
        except Inconclusive as doubt:
            yield method, "inconclusive", str(doubt)
        else:
            definite = result.status in ("optimal", "infeasible", "unbounded")
            yield method, "agrees" if definite else "undecided", result.message


if __name__ == "__main__":
    first, count, tally = int(sys.argv[1]), int(sys.argv[2]), Counter()
    warnings.simplefilter("error", RuntimeWarning)
    for case in map(draw, range(first, first + count)):
        try:
            for method, verdict, reason in examine(case, sys.argv[3:] or ["auto", *l1core.methods()]):
                tally[method, verdict] += 1
                if verdict in ("WRONG", "undecided"):
                    print(
                        verdict,
                        method,
                        case.seed,
                        case.form,
                        case.keywords,
                        case.defect,
                        case.level,
                        reason,
                        flush=True,
                    )
        except Exception as error:
            tally["any", "CRASH"] += 1
            print("CRASH", case.seed, case.form, case.keywords, repr(error), flush=True)
    print(*(f"{method} {verdict}: {n}" for (method, verdict), n in sorted(tally.items())), sep="\n")
