"""Structured logs on standard error: one line an event, as JSON or as text."""

import json
import logging
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from urllib.parse import parse_qs, unquote, urlsplit

from saddled.worker.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "data"}


class Formatter(logging.Formatter):
    """Writes a record with its `extra` fields, and blots out secrets in what libraries have to say."""

    def __init__(self, role: str, *, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._role, self._as_json = role, as_json
        self._secrets = sorted(set(filter(None, secrets)), key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if not record.name.startswith(("saddled.app", "saddled.worker")):
            message = self._redacted(message)
        if record.exc_info:
            fields["exception"] = self._redacted(self.formatException(record.exc_info))
        if self._as_json:
            head = {"time": time, "level": level, "role": self._role, "pid": record.process, "event": message}
            return json.dumps(head | fields, default=str)
        exception = fields.pop("exception", None)
        pairs = "".join(f" {name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return f"{time} {level:7} {self._role:6} {message}{pairs}" + (f"\n{exception}" if exception else "")

    def _redacted(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def configure_logging(settings: Settings, role: str) -> None:
    url = urlsplit(settings.store_url if settings.redis_url else "")
    secrets = [key.get_secret_value() for key in settings.api_keys]
    secrets += [url.password or "", unquote(url.password or ""), *parse_qs(url.query).get("password", [])]
    as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(role, as_json=as_json, secrets=secrets))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for library in ("celery", "kombu", "uvicorn", "redis", "asyncio"):
        logging.getLogger(library).setLevel(max(logging.WARNING, logging.root.level))
