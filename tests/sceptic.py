"""Random problems whose optimum owes nothing to l1core or to Clarabel, and every way of ending on them.

CI runs a sample. For a long run: python tests/sceptic.py FIRST_SEED COUNT [models|rows|sums]
"""

import sys
from collections import Counter

import numpy as np
from exact import exact_draw, linear_program_draw
from planted_models import model_draw
from planted_rows import row_draw
from planted_sums import hostile_norm_duals, sum_draw

import l1core
from l1core_conformance import Case
from l1core_conformance.case import KEYWORDS, why_not_plantable
from l1core_conformance.checks import Failure
from l1core_conformance.honesty import PlantedTrial, hostile_duals, near_miss
from l1core_conformance.planted import plant

FORMS = ["LSTau", "BPSigma", "QPLambda"] * 3 + ["Logistic"] * 2 + ["Quadratic", "Smooth"]
UNPLANTED = {"no_weights", "infinite_weights", "bounds"}
OUTLIER_TOL = 1e-3  # tol, of an objective in which outliers count as up to a thousand times the spread
PATIENCE = 4.0  # seconds, after which a draw counts as unproved
WELL_CONDITIONED = 1e6
SOURCES = {"models": model_draw, "rows": row_draw, "sums": sum_draw}


def planted_draw(rng, seed):
    def pick(options, usual, chance):
        return usual if rng.random() < chance else options[rng.integers(len(options))]

    while True:
        form = pick(FORMS, None, 0)
        keywords = [
            word
            for word in sorted(KEYWORDS[form] - UNPLANTED - {"groups" * (form == "Logistic")})
            if rng.random() < 0.25
        ]
        may_be_complex = "several_b" in KEYWORDS[form] and "nonneg" not in keywords
        shift = pick([1e3, 1e6, 1e9], 0.0, 0.3) if "intercept" in keywords else 0.0
        level = pick([0.0, 0.0, 1e-6, 1e-3, 0.1, 0.5, 1.0], None, 0)
        n = int(rng.integers(1, 25))
        case = Case(
            name=f"draw-{seed}",
            family="sceptic",
            form=form,
            seed=seed,
            check="honesty",
            shape=(int(rng.integers(8, 30)) + n * (not level and form != "BPSigma"), n),
            keywords=tuple(keywords),
            level=level,
            noise=pick([1e-4, 0.01, 2.0], 0.3, 0.5),
            offset=pick([1e3, 1e6], 0.0, 0.7),
            complex=pick(["both"], "none", 0.85) if may_be_complex else "none",
            storage=pick(["fortran", "csr", "csc", "operator"], "dense", 0.5),
            condition=10 ** rng.uniform(0, min(pick([12], 6, 0.6), 12 - np.log10(1 + shift))),
            units=pick([1e3, 1e9], 1.0, 0.5),
            shift=shift,
            linearity=pick(["real_signal", "real_data"], "complex", 0.85),
            precision=pick(["single"], "double", 0.92),
        )
        if why_not_plantable(case) is None:
            return plant(case)


def examine(seed, source=None):
    """The kind of draw, and the status of "auto" at its defaults. Raises `Failure` for any false claim."""
    rng = np.random.default_rng(seed)
    truth = (source or ([planted_draw] * 8 + [exact_draw, linear_program_draw])[seed % 10])(rng, seed)
    trial, is_mild = PlantedTrial("auto", truth), truth.condition < WELL_CONDITIONED
    result = trial.solve(**({"time_limit": PATIENCE} if is_mild else {"max_iter": 100}))
    if result.status == "optimal" and hasattr(truth, "as_it_was"):  # far outliers would hide any error
        PlantedTrial("auto", truth.as_it_was).audit(result.x, result.intercept, None, True, OUTLIER_TOL)
    trial.method = rng.choice(["auto", *l1core.methods(trial.problem)])
    ending = rng.integers(5)
    if ending == 0:
        trial.solve(max_iter=int(rng.integers(1, 100)))
    elif ending == 1:
        trial.solve(x0=near_miss(truth, rng), max_iter=50)
    elif ending == 2:
        trial.solve(x0=result.x, tol=trial.tol * 10.0 ** -rng.integers(1, 12), max_iter=50)
    elif ending == 3:
        trial.solve(time_limit=1e-3, tol=10.0 ** -rng.integers(1, 7))
    elif hasattr(truth, "terms"):
        hostile_norm_duals(trial, result, rng)
    else:
        hostile_duals(trial, result, rng)
    return "wild" if not is_mild else "noisy" if truth.case.precision == "single" else "mild", result


if __name__ == "__main__":
    first, count, tally = int(sys.argv[1]), int(sys.argv[2]), Counter()
    for seed in range(first, first + count):
        try:
            kind, result = examine(seed, SOURCES[sys.argv[3]] if sys.argv[3:] else None)
            tally[kind, str(result.status)] += 1
            if kind == "mild" and (result.status != "optimal" or result.seconds > 3):
                print(
                    "UNPROVED" if result.status != "optimal" else "SLOW",
                    seed,
                    f"{result.seconds:.1f} s",
                    result.message,
                    flush=True,
                )
        except Exception as error:
            tally["any", "FALSE" if isinstance(error, Failure) else "CRASH"] += 1
            print("FALSE" if isinstance(error, Failure) else "CRASH", seed, repr(error), flush=True)
    print(*(f"{kind} {status}: {n}" for (kind, status), n in sorted(tally.items())), sep="\n")
