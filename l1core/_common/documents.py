"""Limits on a YAML document, which are checked before anything is built from it."""

from pathlib import Path

import yaml

LARGEST = 10**8  # bytes
DEEPEST = 20
MOST_REPEATED = 10**6  # values that aliases stand for
_QUICKEST = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def require_modest_size(path: Path) -> None:
    if path.stat().st_size > LARGEST:
        raise ValueError(f"it is over {LARGEST:,} bytes long")


def require_modest_shape(text: str | bytes, may_refer: bool) -> None:
    """An alias can repeat a list within another, and so make a few lines stand for any size."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = repeated = 0
    for event in yaml.parse(text, _QUICKEST):
        if not may_refer and (isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None)):
            raise ValueError("aliases (*name) and tags (!name) are not allowed")
        count += 1
        if isinstance(event, yaml.AliasEvent):
            size = MOST_REPEATED + 1 if any(event.anchor == name for name, _ in opened) else sizes.get(event.anchor, 1)
            count, repeated = count + size, repeated + size
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            name, start = opened.pop()
            sizes[name] = count - start
        if len(opened) > DEEPEST:
            raise ValueError(f"it is nested more than {DEEPEST} deep")
        if repeated > MOST_REPEATED:
            raise ValueError(f"its aliases stand for more than {MOST_REPEATED:,} values")
