"""What a process finds out about the store before it starts."""

import logging
import socket
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import redis

from saddled.worker.settings import StartupError
from saddled.worker.store.connection import CHANGES, TIMEOUT, Connection, StoreUnavailable

log = logging.getLogger(__name__)


def check_server(url: str, patience: float = 2.0, *, warn: bool = True) -> None:
    """Refuse a server that cannot be reached or used, and warn of one that could lose jobs. Either takes one line."""
    parts = urlsplit(url)
    place = parts.path if parts.scheme == "unix" else f"{parts.hostname}:{parts.port or 6379}"
    deadline = time.monotonic() + patience
    while True:
        try:
            with Connection(url).redis as client:
                info = client.info()
                if obstacle := _obstacle(client, info):
                    raise StartupError(f"Redis at {place} {obstacle}")
                risks = _risks(client, info)
            break
        except redis.AuthenticationError:
            raise StartupError(f"Redis at {place} refused the user name or password in SADDLED_REDIS_URL") from None
        except redis.exceptions.NoPermissionError as error:
            raise StartupError(f"Redis at {place} denies its user a command that saddled needs: {error}") from None
        except (ValueError, TypeError):
            raise StartupError("SADDLED_REDIS_URL has an option that the Redis client does not accept") from None
        except (redis.RedisError, OSError) as error:
            if time.monotonic() >= deadline:
                raise StartupError(f"cannot reach Redis at {place}: {error}") from None
            time.sleep(0.1)
    if not warn:
        return
    if risks:
        message = f"Redis could lose accepted jobs as it is configured: {'; '.join(risks.values())}"
        log.warning(message, extra={"wanted": list(risks)})
    if info.get("role") == "slave":
        log.warning("Redis is a replica; requests get 503 until its address leads to the primary")


def _obstacle(client: Any, info: dict[str, Any]) -> str | None:
    version = str(info["redis_version"])
    if int(version.split(".")[0]) < 7:
        return f"is version {version}; saddled needs 7.0 or newer"
    if info.get("cluster_enabled"):
        return "is a node of a cluster; saddled needs a single primary, with or without replicas"
    try:
        with client.pubsub() as subscription:
            subscription.subscribe(CHANGES)
            subscription.get_message(timeout=TIMEOUT)
        with suppress(redis.BusyLoadingError):
            client.publish(CHANGES, "")
    except redis.exceptions.NoPermissionError:
        return f"gives its user no right to the channel {CHANGES}; add '&saddled:* +@pubsub' to the user's ACL"
    return None


def _risks(client: Any, info: dict[str, Any]) -> dict[str, str]:
    """What is wrong, by the setting that mends it. INFO has most of the facts even where CONFIG is hidden."""
    risks = {}
    if not info.get("aof_enabled"):
        risks["appendonly yes"] = "it is not durable, since it keeps no append-only log"
    with suppress(redis.ResponseError):
        if (policy := client.config_get("appendfsync").get("appendfsync", "always")) != "always":
            risks["appendfsync always"] = f"it answers before its log is on disk (appendfsync {policy})"
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        risks["maxmemory-policy noeviction"] = f"it evicts keys when it is full ({policy})"
    return risks


def check_worker(url: str) -> None:
    """Raise StartupError unless a worker on this host has just reported to the store."""
    host = socket.gethostname()
    try:
        alive = Connection(url).run("list_workers")
    except StoreUnavailable as error:
        raise StartupError(str(error)) from None
    if not any(name.startswith(f"{host}:".encode()) for name in alive):
        raise StartupError(f"no worker on {host} is alive")
