"""How to read a file."""

from dataclasses import dataclass, field
from pathlib import Path

from l1core._tables.messages import InputError, option

COLUMN_OPTIONS = ("target", "drop", "one_hot", "drop_missing")


@dataclass(frozen=True)
class Request:
    path: Path
    format: str | None = None
    target: str | None = None
    drop: tuple[str, ...] = ()
    rhs: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: bool = False  # the target holds class labels, which may be text
    sheet: str | None = None
    one_hot: tuple[str, ...] | None = None  # these columns become groups, and so does any that holds only text
    drop_missing: bool = False
    roles: dict[str, str] = field(default_factory=dict)  # the columns of weights, of exposure and the like
    features: tuple[str, ...] | None = None  # to predict from: there is no target, and an empty row is kept

    def refuse_unused(self, kind: str, *used: str) -> None:
        """Roles go with a choice of columns by name."""
        options = (*COLUMN_OPTIONS, "rhs", "encoding", "decimal", "header", "sheet")
        unused = [name for name in options if getattr(self, name) != getattr(Request, name) and name not in used]
        for name in unused + list(self.roles) * ("one_hot" not in used):
            raise InputError(f"{self.path}: {option(name)} does not apply to {kind}")
