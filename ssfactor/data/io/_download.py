"""Downloads that arrive whole or not at all."""

import io
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ssfactor.errors import InputError

Result = TypeVar("Result")

_MAX_BYTES = 2**25
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry
_LONGEST_PAUSE = 8
_PATIENCE = 0.8  # of the timeout, so that a command has failed by then, its start included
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
    """What `accept` makes of the file. It raises `InputError` to ask for another attempt.

    All attempts together wait less than `timeout` seconds for a server that is silent.
    """
    import requests

    left = _PATIENCE * timeout
    for attempt in range(retries + 1):
        started = time.monotonic()
        content = _Bounded(_TIMEOUTS_IN_ALL * timeout, most_bytes or _MAX_BYTES)
        # Most goes to the first attempt, or a slow server would never have time to answer.
        wait = left if attempt == retries else 2 * left / 3
        try:
            _transfer(url, content, wait)
            return accept(content.getvalue())
        except (OSError, ValueError) as error:  # the errors of requests are OSErrors
            silent = isinstance(error, requests.ConnectionError | requests.Timeout)
            cause = str(error).rstrip(".")
            status = getattr(getattr(error, "response", None), "status_code", 0)
            if status in (404, 410):
                raise NotFound(f"There is no file at {url}.") from None
            if 400 <= status < 500 and status not in (408, 429):
                break
        pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE)
        if silent:
            left -= min(time.monotonic() - started, wait) + pause
        if attempt == retries or left <= 0:
            break
        time.sleep(pause)
    kind = Unreachable if silent else InputError
    raise kind(f"Cannot download {url} (attempts: {attempt + 1}): {cause}. {_by_hand(url)}")


def _by_hand(url: str) -> str:
    reader = "read_vintages" if url.endswith(".zip") else "read_panel"
    return (
        f"To fetch it by hand, open {url} in a browser, save the file, and give its path to "
        f"{reader} or to the command."
    )


def _transfer(url: str, content: io.BytesIO, wait: float) -> None:
    """Wait for an answer in another thread.

    The timeout of requests begins anew for each of a host's addresses, and does not cover looking
    them up.
    """
    import pooch
    import requests

    answered = threading.Event()
    errors: list[Exception] = []

    def on_answer(response: requests.Response, **_: object) -> None:
        if not response.is_redirect:
            answered.set()
        _require_known_end(response)

    def fetch() -> None:
        try:
            pooch.HTTPDownloader(timeout=wait, hooks={"response": on_answer})(url, content, None)
        except Exception as error:
            errors.append(error)
        answered.set()

    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    if not answered.wait(wait):
        raise requests.Timeout("The server gave no answer, and the request timed out")
    thread.join()
    if errors:
        raise errors[0]


def _require_known_end(response: Any) -> None:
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
