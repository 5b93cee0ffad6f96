"""LIBSVM files: a label, then index:value pairs, on each line."""

import math
import re
from array import array
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._cli.dataset import Dataset, without_dropped
from l1core._tables.messages import InputError, refuse_absurd_size
from l1core._tables.numbers import to_number
from l1core._tables.request import Request
from l1core._tables.table import numbers_of
from l1core._tables.text import TextFile

_PAIR = re.compile(r"(\d{1,18}):([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)", re.ASCII)


def looks_like_libsvm(text: str) -> bool:
    lines = [words for line in text[:100_000].split("\n")[:200] if (words := line.partition("#")[0].split())]
    pairs = [words[1] for words in lines if len(words) > 1]
    return 2 * sum(bool(re.fullmatch(r"(\d+|qid):[^:,;]+", word)) for word in pairs) > len(pairs)


class _Lines(NamedTuple):
    labels: Any  # numbers, or else text
    counts: Any  # of pairs
    indices: Any
    values: Any


def read_libsvm(request: Request, file: TextFile | None = None) -> Dataset:
    request.refuse_unused("a LIBSVM file", "drop", "encoding")
    path, file = request.path, file or TextFile(request.path, request.encoding)
    parts = [_by_arrow(text) for text in file.pieces()]
    if not parts or any(part is None for part in parts):
        parts = [_one_by_one(request, file.whole())]
    labels, counts, indices, values = map(np.concatenate, zip(*filter(None, parts), strict=True))
    if not len(indices):
        raise InputError(f"{path} has no index:value pairs")
    first = min(int(indices.min()), 1)
    shape = len(labels), int(indices.max()) + 1 - first
    refuse_absurd_size(path, shape, len(values))
    kind = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    A = sp.csr_array((values, (indices - first).astype(kind), np.append(0, np.cumsum(counts)).astype(kind)), shape)
    return without_dropped(request, Dataset(A, labels, first_number=first, is_open_ended=True))


def _by_arrow(text: str) -> _Lines | None:
    """Every word is read as a number, and told apart by the colons beside it. None if anything is amiss."""
    import pyarrow as pa
    import pyarrow.csv as arrow

    text = re.sub(r"#.*", "", text) if "#" in text else text
    text = re.sub(r"(?m)^([ \t]*\S+)[ \t]+qid:\S*", r"\1", text) if "q" in text else text
    raw = f"\n{text}\n".encode()
    if raw.translate(None, b"0123456789+-.eE: \t\n"):
        return None
    words = raw.translate(bytes.maketrans(b": \t", b"\n\n\n"))
    try:
        options = arrow.ConvertOptions(column_types={"word": pa.float64()}, null_values=[])
        table = arrow.read_csv(pa.py_buffer(words), arrow.ReadOptions(column_names=["word"]), convert_options=options)
    except pa.ArrowException:
        return None
    if not table.num_rows or (numbers := numbers_of(table.combine_chunks()[0].chunk(0))) is None:
        return None
    characters, is_gap = np.frombuffer(raw, np.uint8), np.frombuffer(words, np.uint8) == ord("\n")
    edges = np.flatnonzero(is_gap[1:] != is_gap[:-1])
    is_value, is_index = characters[edges[::2]] == ord(":"), characters[edges[1::2] + 1] == ord(":")
    firsts = np.unique(np.searchsorted(edges[::2], np.flatnonzero(characters == ord("\n"))))[:-1]
    where, labelled = np.flatnonzero(is_index), np.flatnonzero(~(is_index | is_value))
    if not np.array_equal(labelled, firsts) or not raw.count(b":") == len(where) == (is_value & ~is_index).sum():
        return None
    indices, counts = numbers[where], (np.diff(labelled, append=len(numbers)) - 1) // 2
    if not ((indices >= 0) & (indices < 2**53) & (indices == np.floor(indices))).all():
        return None
    lines = np.repeat(np.arange(len(counts)), counts)
    if ((np.diff(indices) <= 0) & (np.diff(lines) == 0)).any():
        order = np.lexsort((indices, lines))
        if ((np.diff(indices[order]) == 0) & (np.diff(lines) == 0)).any():
            return None
    return _Lines(numbers[labelled], counts, indices.astype(np.int64), numbers[where + 1])


def _one_by_one(request: Request, text: str) -> _Lines:
    """For labels of text, and to name what is wrong."""
    path = request.path
    labels: list[str] = []
    targets: list[float | None] = []
    columns, values, ends = array("q"), array("d"), [0]
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        labels.append(words[0])
        targets.append(None if "," in words[0] else to_number(words[0], "."))
        if ":" in words[0] or (targets[-1] is None and not request.labels):
            fault = (
                "the label is missing"
                if ":" in words[0]
                else f"{words[0]!r} is not a number; class labels need --logistic or --loss multinomial"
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
    return _Lines(np.array(labels if None in targets else targets), np.diff(ends), np.array(columns), np.array(values))
