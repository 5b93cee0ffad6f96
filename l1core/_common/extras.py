"""The error for an optional dependency that is not installed."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs_extra(extra: str, package: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        message = f'l1core.{extra} needs {package}. Install it with: pip install "l1core[{extra}]"'
        raise ImportError(f'{message}, or pip install ".[{extra}]" in a checkout ({error})') from error
