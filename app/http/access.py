"""Who is asking: an API key's owner or, without keys, anyone but a page of another origin."""

import hashlib
import hmac
import ipaddress
import logging
import socket
from contextlib import suppress
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from saddled.app.http.errors import Refusal
from saddled.worker.settings import Settings

EVERYONE = "public"
_MOST_LOGGED, _LONGEST_NAME = 100, 270
"""Refused names, so that nobody can fill the log or the memory with them."""

log = logging.getLogger(__name__)


class Access:
    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._own = [Site.of(name) for name in ("localhost", "*.localhost", socket.gethostname())]
        self._listed = [Site.of(entry) for entry in settings.allowed_hosts]
        self._logged: set[str] = set()
        for entry, site in zip(settings.allowed_hosts, self._listed, strict=True):
            if not site.name or (site.name != "*" and "*" in site.name.removeprefix("*.")):
                wanted = "NAME, NAME:PORT, *.DOMAIN or *"
                log.warning(
                    "an entry of SADDLED_ALLOWED_HOSTS matches nothing", extra={"entry": entry, "wanted": wanted}
                )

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
        # A page can point its own name at this machine and so become the same origin. Its name gives it away.
        if not self._is_ours(Site.of(host)):
            cause = "the Host header names another machine"
            raise self._refusal("unknown_host", cause, host, "add it to SADDLED_ALLOWED_HOSTS")
        if origin is not None and origin.lower().partition("://")[2] != host and not self._is_listed(origin):
            cause = "a page of another origin may not use a service without API keys"
            remedy = "if it is this service's own page behind a proxy, add its name and port to SADDLED_ALLOWED_HOSTS"
            raise self._refusal("other_origin", cause, origin, remedy)

    def _is_ours(self, host: "Site") -> bool:
        """A proxy may leave the port out of Host, so only two ports that are both given can differ."""
        with suppress(ValueError):
            return ipaddress.ip_address(host.name) is not None
        return any(
            each.covers(host.name) and (None in (each.port, host.port) or each.port == host.port)
            for each in (*self._own, *self._listed)
        )

    def _is_listed(self, origin: str) -> bool:
        """Another port may be another program, so it must be listed. A lone * lets no other site's page in."""
        page, usual = Site.of(origin), {"http": 80, "https": 443}.get(origin.lower().partition("://")[0])
        return usual is not None and any(
            each.name != "*" and each.covers(page.name) and (each.port or usual) == (page.port or usual)
            for each in self._listed
        )

    def _refusal(self, code: str, cause: str, name: str, remedy: str) -> Refusal:
        name, remedy = name[:_LONGEST_NAME], f"{remedy}, or set SADDLED_API_KEYS"
        if name not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(name)
            log.warning("a request was refused", extra={"code": code, "refused": name, "remedy": remedy})
        return Refusal.of(403, code, f"{cause} ({name!r}); {remedy}")


@dataclass(frozen=True)
class Site:
    """A host, an origin, or an entry of SADDLED_ALLOWED_HOSTS. What cannot be read as one has no name."""

    name: str
    port: int | None = None

    @classmethod
    def of(cls, text: str) -> Self:
        try:
            parts = urlsplit((text if "://" in text else f"//{text}").removesuffix(":*"))
            return cls((parts.hostname or "").removesuffix("."), parts.port)
        except ValueError:
            return cls("")

    def covers(self, name: str) -> bool:
        """*.domain stands for every name below the domain, and * for every name."""
        wild = self.name == "*" or self.name.startswith("*.")
        return bool(name) and (name.endswith(self.name[1:]) if wild else name == self.name)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(b"saddled api key " + key).digest()
