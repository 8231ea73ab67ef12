#!/usr/bin/env python3
"""A travel agent: browses the flights, switches to strong mode and buys seats.

Exits with 0 if it bought them, 1 if too few are free, and 2 on an error. Sends $FLECC_TOKEN if set.
"""

import argparse
import contextlib
import json
import os
import sys
import time
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

ATTEMPTS = 4


class ProblemError(Exception):
    """The server has refused a request, or cannot be reached."""


def call(method: str, url: str, body: object = None, key: str | None = None) -> Any:
    """Makes a request. One with an idempotency key is repeated while its outcome is unknown."""
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("FLECC_TOKEN"):
        headers["Authorization"] = f"Bearer {token}"
    if key:
        headers["Idempotency-Key"] = key
    request = Request(url, None if body is None else json.dumps(body).encode(), headers, method=method)
    for attempt in range(ATTEMPTS if key else 1):
        time.sleep(attempt)
        try:
            with urlopen(request, timeout=60) as answer:
                return json.loads(answer.read() or "null")
        except HTTPError as error:
            cause = error.read().decode()
            if error.code < 500:
                break
        except (OSError, HTTPException) as error:
            cause = f"no answer from the server: {error}"
    raise ProblemError(cause)


def browse(view: str) -> dict[int, Any]:
    """The flights by id. A weak view delays nobody, and may be out of date."""
    flights: dict[int, Any] = {}
    page: dict[str, Any] = {"cursor": None, "more": True}
    while page["more"]:
        page = call("POST", f"{view}/pull", {"cursor": page["cursor"]})
        if page["reset"]:
            flights.clear()
        for item in page["items"]:
            if item.get("deleted"):
                flights.pop(item["key"], None)
            else:
                flights[item["key"]] = item["value"]
    return flights


def buy(api: str, view: str, flight: int, wanted: int) -> bool:
    """Sells the seats in a strong section, if they are free."""
    call("PATCH", view, {"mode": "strong"})
    section = call("POST", f"{view}/sections", {"access": "write", "scope": {"flights": {"values": [flight]}}})
    if not section["items"]:
        raise ProblemError(f"there is no flight {flight}")
    value = section["items"][0]["value"]
    if (free := value["seats"] - value["sold"]) < wanted:
        print(f"refused: flight {flight} has {free} free")
        return False
    change = {"property": "flights", "key": flight, "value": {**value, "sold": value["sold"] + wanted}}
    call("POST", f"{api}/sections/{section['id']}/commit", {"changes": [change]}, key=section["id"])
    print(f"bought {wanted} on flight {flight}")
    return True


def serve(api: str, flight: int, wanted: int) -> bool:
    """Serves one client, on a view of its own."""
    settings = {"name": "python-agent", "mode": "weak", "properties": {"flights": "all"}}
    view = f"{api}/views/{call('POST', f'{api}/components/airline/views', settings)['id']}"
    try:
        for key, value in browse(view).items():
            print(f"flight {key}: {value['seats'] - value['sold']} free")
        return buy(api, view, flight, wanted)
    finally:
        # This also abandons an open section. A view that cannot be closed expires.
        with contextlib.suppress(ProblemError):
            call("DELETE", view)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url")
    parser.add_argument("flight", type=int)
    parser.add_argument("seats", type=int)
    arguments = parser.parse_args()
    if arguments.seats < 1:
        parser.error("seats must be at least 1")
    try:
        return 0 if serve(f"{arguments.url.rstrip('/')}/v1", arguments.flight, arguments.seats) else 1
    except (ProblemError, ValueError) as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
