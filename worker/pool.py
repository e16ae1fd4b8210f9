"""The Celery worker that keeps the pool of solving processes and wakes them."""

import logging
import os
import signal
import socket
import ssl
import warnings
from collections.abc import Iterable
from multiprocessing.connection import Connection
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import redis
from celery import Celery, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from kombu import Queue

from saddled.worker import wakeups
from saddled.worker.messages import call_keeper
from saddled.worker.processes import cap_memory, die_with
from saddled.worker.runner import Runner
from saddled.worker.settings import Settings
from saddled.worker.slots import Slots
from saddled.worker.store.connection import TIMEOUT


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Recovers in a fraction of a second where Celery's own consumer takes many."""

    def ensure_connected(self, conn: Any) -> Any:
        # By default the pause between tries grows to 30 s.
        return conn.ensure_connection(interval_start=0.25, interval_step=0, interval_max=0.25)

    def register_with_event_loop(self, hub: Any) -> None:
        # A dead process's task counts against the pool's size until the pool is next maintained: every 5 s.
        hub.call_repeatedly(0.05, self.pool.maintain_pool)
        super().register_with_event_loop(hub)


def broker_settings(url: str) -> dict[str, Any]:
    """Celery's settings for the server that redis-py reaches at `url`. The two read URLs differently."""
    given = redis.connection.parse_url(url)  # type: ignore[no-untyped-call]
    user, password = (quote(given.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" if user or password else "", given.get("db", 0)
    if "path" in given:
        return {"broker_url": f"redis+socket://{login}{quote(given['path'])}?{urlencode({'virtual_host': database})}"}
    parts = urlsplit(url)
    settings: dict[str, Any] = {"broker_url": f"redis://{login}{parts.netloc.rpartition('@')[2]}/{database}"}
    if parts.scheme == "rediss":
        options = {name: given[name] for name, _ in parse_qsl(parts.query) if name.startswith("ssl_")}
        settings["broker_use_ssl"] = {"ssl_cert_reqs": ssl.CERT_REQUIRED, **options}
    return settings


def run_pool(
    settings: Settings,
    worker: str,
    slots: Slots,
    keeper: int,
    door: socket.socket,
    inherited: Iterable["Connection | socket.socket"],
) -> None:
    """Be Celery's main process, freshly forked from the keeper. The pool processes reach that through `door`."""
    os.setpgid(0, 0)
    die_with(keeper)
    for handle in inherited:
        handle.close()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # another application's broker would win over ours
    warnings.simplefilter("ignore", SecurityWarning)  # it warns root of pickled messages, which are not accepted
    warnings.simplefilter("ignore", CPendingDeprecationWarning)  # at every reconnection, of a setting that is set

    logging.getLogger("multiprocessing").disabled = True  # it tells of each dead process, as the keeper does
    logging.getLogger("celery.worker.request").addFilter(lambda record: "WorkerLostError" not in record.getMessage())

    celery = Celery("saddled", set_as_current=True, fixups=[])
    celery.conf.update(
        **broker_settings(settings.store_url),
        broker_transport_options={
            "ack_emulation": False,
            "socket_timeout": TIMEOUT,
            "socket_connect_timeout": TIMEOUT,
            "priority_steps": [0],
        },
        broker_channel_error_retry=True,  # or Celery would end when its server becomes a replica
        accept_content=["json"],
        task_queues=[Queue(wakeups.QUEUE, no_declare=True)],  # declaring is a write, which a full server refuses
        task_default_queue=wakeups.QUEUE,
        task_ignore_result=True,
        worker_consumer=PromptConsumer,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_lost_wait=0.05,
        worker_proc_alive_timeout=60,
        worker_redirect_stdouts=False,
    )
    runner: Runner

    def start_pool_process(**_: object) -> None:
        nonlocal runner
        runner = Runner(settings, worker, slots, call_keeper(door))
        cap_memory(settings.job_memory)

    def solve_queued() -> None:
        try:
            runner.solve_queued()
        except Exception:  # a claim may be open, and the end of the process is what tells the keeper
            logging.getLogger(__name__).exception("a pool process failed")
            os._exit(1)

    def keep_our_logging(**_: object) -> None:
        """Celery leaves logging alone if this signal has a receiver."""

    celery.task(name=wakeups.TASK)(solve_queued)
    signals.worker_process_init.connect(start_pool_process)
    signals.setup_logging.connect(keep_our_logging)
    celery.Worker(
        concurrency=settings.workers,
        pool="prefork",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
