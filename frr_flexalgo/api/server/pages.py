"""Cuts long answers into messages that stay below a default gRPC client's size limit."""

import secrets
from collections.abc import Callable, Iterable
from typing import Any

from frr_flexalgo.api.errors import PageExpiredError, TooMuchError
from frr_flexalgo.api.messages import to_fields

PAGE_BYTES = 2**20
MAX_ENTRIES = 1_000_000
_KEPT_ANSWERS = 16
_KEPT_S = 60.0


def fill(new_message: Callable[[], Any], field: str, entries: Iterable[object]) -> list[Any]:
    """As many messages as it takes to hold the entries in their `field`; at least one."""
    messages, size = [new_message()], 0
    for count, entry in enumerate(entries):
        if count == MAX_ENTRIES:
            raise TooMuchError(f"the answer has more than {MAX_ENTRIES:,} entries; ask for less")
        if size >= PAGE_BYTES:
            messages.append(new_message())
            size = 0
        repeated = getattr(messages[-1], field)
        if isinstance(entry, str | int):
            repeated.append(entry)
            size += 4 + len(str(entry).encode())
        else:
            size += 4 + repeated.add(**to_fields(entry)).ByteSize()
    return messages


class Pages:
    """The pages of recent answers, until their clients fetch them."""

    def __init__(self) -> None:
        self._answers: dict[str, tuple[list[Any], float]] = {}

    def keep(self, pages: list[Any], now: float) -> Any:
        """Link an answer's pages with tokens, store them for `fetch`, and return the first."""
        self._answers = {key: kept for key, kept in self._answers.items() if kept[1] > now}
        if len(pages) > 1:
            key = secrets.token_hex(8)
            for number, page in enumerate(pages[:-1], start=1):
                page.next_page_token = f"{key}-{number}"
            self._answers[key] = pages, now + _KEPT_S
            if len(self._answers) > _KEPT_ANSWERS:
                del self._answers[next(iter(self._answers))]
        return pages[0]

    def fetch(self, token: str, response: Any, now: float) -> Any:
        """The page that a token names. `response` is the message class that the caller expects."""
        pages, expires_at = self._answers.get(token.partition("-")[0], ([], now))
        for before, page in zip(pages, pages[1:], strict=False):  # noqa: RUF007
            if before.next_page_token == token and isinstance(page, response) and expires_at > now:
                return page
        raise PageExpiredError("the page token is unknown or has expired; start again without it")
