"""LIBSVM files: a label, then index:value pairs, on each line."""

import math
import re
from array import array

import numpy as np
import scipy.sparse as sp

from l1core._cli.dataset import Dataset, InputError, Request, read_text, refuse_absurd_size, without_dropped
from l1core._cli.numbers import to_number

_PAIR = re.compile(r"(\d{1,18}):([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", re.ASCII)


def looks_like_libsvm(text: str) -> bool:
    lines = [words for line in text[:100_000].split("\n")[:200] if (words := line.partition("#")[0].split())]
    pairs = [words[1] for words in lines if len(words) > 1]
    return 2 * sum(bool(re.fullmatch(r"(\d+|qid):[^:,;]+", word)) for word in pairs) > len(pairs)


def read_libsvm(request: Request) -> Dataset:
    request.refuse_unused("a LIBSVM file", "drop", "encoding")
    path = request.path
    labels: list[str] = []
    targets: list[float | None] = []
    columns, values, ends = array("q"), array("d"), [0]
    for number, line in enumerate(read_text(path, request.encoding).split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        labels.append(words[0])
        targets.append(None if "," in words[0] else to_number(words[0], "."))
        if ":" in words[0] or (targets[-1] is None and not request.labels):
            fault = (
                "the label is missing"
                if ":" in words[0]
                else f"{words[0]!r} is not a number; class labels need --logistic"
            )
            raise InputError(f"{path}: line {number}: {fault}")
        for word in words[1 + (len(words) > 1 and words[1].startswith("qid:")) :]:
            pair = _PAIR.fullmatch(word)
            if pair is None or not math.isfinite(value := float(pair[2])):
                raise InputError(f"{path}: line {number}: {word[:40]!r} is not an index:value pair with a finite value")
            columns.append(int(pair[1]))
            values.append(value)
        if len(set(columns[ends[-1] :])) < len(columns) - ends[-1]:
            raise InputError(f"{path}: line {number} gives the same index twice")
        ends.append(len(columns))
    if not columns:
        raise InputError(f"{path} has no index:value pairs")
    indices = np.array(columns)
    first = min(int(indices.min()), 1)
    shape = len(labels), int(indices.max()) + 1 - first
    refuse_absurd_size(path, shape, len(values))
    A = sp.csr_array((np.array(values), indices - first, ends), shape)
    return without_dropped(request, Dataset(A, labels if None in targets else targets, first_number=first))
