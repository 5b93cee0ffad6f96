"""Finds a table's delimiter, and splits rows slowly but leniently: for its head, and to name a bad cell."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from l1core._tables.header import Row
from l1core._tables.numbers import is_number
from l1core._tables.table import cleaned

DELIMITERS = ("\t", ";", ",", "|")


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without blanks round their cells. A blank line has no cells."""
    text = re.sub(r"(?m)^# +(?=[^\W\d])", "", text)  # NumPy writes its header as a comment
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cleaned(cell) for cell in cells]) for cells in reader)
    return (row for row in rows if not (row.cells and row.cells[0].startswith("sep=")))


def delimiter_of(text: str) -> str:
    """The one that Excel's first line names; or that splits the most rows into equally many cells."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[float, float]:
        full = (row.cells for row in split_rows(text[:2_000_000], delimiter) if any(row.cells))
        rows = [cells for cells in islice(full, 50) if len(cells) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        even = [cell for row in rows if len(row) == width for cell in row[:200] if cell]
        share = sum(map(is_number, even)) / max(len(even), 1)
        return count if share else count / 2, share  # a table may be all words

    best = max(DELIMITERS, key=merit)
    count = merit(best)[0]
    return best if count and 2 * count >= merit(" ")[0] else " "  # blanks also occur within cells, so they come last
