"""Who is asking: an API key's owner or, without keys, anyone but a page of another origin."""

import hashlib
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from saddled.app.http.errors import Refusal
from saddled.worker.settings import Settings

EVERYONE = "public"


class Access:
    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._hosts = {"localhost", socket.gethostname().lower(), *(name.lower() for name in settings.allowed_hosts)}

    def owner(self, headers: Headers) -> str:
        """The name that the caller's jobs and matrices are kept under."""
        if not self._digests:
            self._refuse_other_origins(headers)
            return EVERYONE
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal.of(401, "unauthorized", "send an API key in the header 'Authorization: Bearer KEY'")
        # Digests have one length, and every one is compared, so the time tells nothing of any key.
        digest = _digest(key.strip().encode("latin-1"))
        if not sum(hmac.compare_digest(digest, known) for known in self._digests):
            raise Refusal.of(401, "unauthorized", "the API key is not one of this service's")
        return digest[:16].hex()

    def _refuse_other_origins(self, headers: Headers) -> None:
        origin, host = headers.get("origin"), headers.get("host", "localhost").lower()
        if origin is not None and origin.lower().partition("://")[2] != host:
            raise Refusal.of(403, "other_origin", "a page of another origin may not use a service without API keys")
        # A page can point its own name at this machine and so become the same origin. Its name gives it away.
        if not self._is_ours(host):
            detail = "the Host header names another machine; set SADDLED_API_KEYS, or list it in SADDLED_ALLOWED_HOSTS"
            raise Refusal.of(403, "unknown_host", detail)

    def _is_ours(self, host: str) -> bool:
        try:
            name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
            return name in self._hosts or name.endswith(".localhost") or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(b"saddled api key " + key).digest()
