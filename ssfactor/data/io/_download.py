"""Downloads that arrive whole or not at all."""

import io
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ssfactor.errors import InputError

Result = TypeVar("Result")

_MAX_BYTES = 2**25
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry
_LONGEST_PAUSE = 8
_TIMEOUTS_IN_ALL = 10  # ends a transfer that trickles


class NotFound(InputError):
    """The server has no such file."""


class Unreachable(InputError):
    """No server answered, so another file's address would fare no better."""


def download(
    url: str,
    accept: Callable[[bytes], Result],
    timeout: float,
    retries: int,
    most_bytes: int | None = None,
) -> Result:
    """What `accept` makes of the file. It raises `InputError` to ask for another attempt."""
    import pooch
    import requests

    fetch = pooch.HTTPDownloader(timeout=timeout, hooks={"response": _require_known_end})
    for attempt in range(retries + 1):
        if attempt:
            time.sleep(min(_FIRST_PAUSE * 2 ** (attempt - 1), _LONGEST_PAUSE))
        content = _Bounded(_TIMEOUTS_IN_ALL * timeout, most_bytes or _MAX_BYTES)
        try:
            fetch(url, content, None)
            return accept(content.getvalue())
        except (OSError, ValueError) as error:  # the errors of requests are OSErrors
            silent = isinstance(error, requests.ConnectionError | requests.Timeout)
            cause = str(error).rstrip(".")
            status = getattr(getattr(error, "response", None), "status_code", 0)
            if status in (404, 410):
                raise NotFound(f"There is no file at {url}.") from None
            if 400 <= status < 500 and status not in (408, 429):
                break
    kind = Unreachable if silent else InputError
    raise kind(f"Cannot download {url} (attempts: {attempt + 1}): {cause}.")


def _require_known_end(response: Any, **_: Any) -> None:
    headers = response.headers
    framed = "content-length" in headers or "chunked" in headers.get("transfer-encoding", "")
    if response.status_code == 200 and not framed:
        response.close()
        raise InputError("The server gives no length, so a cut-off file would go unnoticed.")


class _Bounded(io.BytesIO):
    def __init__(self, seconds: float, most: int) -> None:
        super().__init__()
        self._most = most
        self._deadline = time.monotonic() + seconds * max(most / _MAX_BYTES, 1)

    def write(self, chunk: Any) -> int:
        if self.tell() + len(chunk) > self._most:
            raise InputError(f"The file is larger than {self._most // 2**20} MiB.")
        if time.monotonic() > self._deadline:
            raise InputError("The transfer is too slow.")
        return super().write(chunk)
