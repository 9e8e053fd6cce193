"""Reports an error as one line on standard error and an exit status, never as a traceback."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from frr_flexalgo.config.document import FileError
from frr_flexalgo.model.results import QueryError, UnavailableError
from frr_flexalgo.model.text import printable

FAILED = 1
BAD_INPUT = 2


def warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr)


def fail(text: str, status: int = BAD_INPUT) -> NoReturn:
    print(printable(text), file=sys.stderr)
    sys.exit(status)


@contextmanager
def reported(source: object = None) -> Iterator[None]:
    """Exit with a message on a bad file or a failed query. `source` names the queried file."""
    try:
        yield
    except FileError as error:
        fail(str(error))
    except UnavailableError as error:
        fail(str(error), FAILED)
    except QueryError as error:
        fail(f"{source}: {error}" if source else str(error))
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # Their variables hold the memory.
        fail(f"{source or 'the input'} is too large for the memory that this process may use")
