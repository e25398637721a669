"""API keys."""

from __future__ import annotations

import hashlib
import hmac
from collections.abc import Iterable, Mapping

from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import Fault


class Keys:
    """Keys are known by their place in the setting, from 1; only their digests are kept."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    def identify(self, headers: Mapping[bytes, bytes]) -> int | None:
        """Gives the place of the request's key, or None if no keys are set.

        The time taken tells nothing of any key.
        """
        if not self._digests:
            return None
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = headers.get(b"x-api-key") or (token if scheme.lower() == b"bearer" else b"")
        digest = hashlib.sha256(given.strip()).digest()
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        if True in matches:
            return matches.index(True) + 1
        problem = "this API key is not valid" if given else "an API key is required"
        message = f"{problem}; send one as `Authorization: Bearer KEY` or as `X-API-Key: KEY`"
        fault = Fault(loc=("header", "authorization"), msg=message, type="unauthorized")
        raise RequestError(fault, status=401)
