"""Finds a table's delimiter, and splits rows slowly but leniently: for its head, and to name a bad cell."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from l1core._cli.header import Row
from l1core._cli.numbers import is_number

DELIMITERS = ("\t", ";", ",", "|")


def cleaned(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def split_rows(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """The rows that hold anything, without blanks round their cells."""
    text = re.sub(r"(?m)^# +(?=[^\W\d])", "", text)  # NumPy writes its header as a comment
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cleaned(cell) for cell in cells]) for cells in reader)
    return list(islice((row for row in rows if any(row.cells) and not row.cells[0].startswith("sep=")), most))


def delimiter_of(text: str) -> str:
    """The one that Excel's first line names; or that splits the most rows into equally many numbers."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, float]:
        rows = [row.cells for row in split_rows(text[:2_000_000], delimiter, 50) if len(row.cells) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        even = [cell for row in rows if len(row) == width for cell in row[:200] if cell]
        share = sum(map(is_number, even)) / max(len(even), 1)
        return count * (share > 0), share

    best = max(DELIMITERS, key=merit)
    return best if 2 * merit(best)[0] > merit(" ")[0] else " "  # blanks also occur within cells, so they come last
