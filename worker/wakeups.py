"""The Celery message that wakes a pool process. It names no job: the task claims the one whose turn it is.

The store's scripts push it in the same atomic step that queues a job. Publishing through Celery's producer would be a
second write that can be lost, that blocks on a frozen server, and that a full server refuses, although the jobs that
it would start are the ones that free memory.
"""

import base64
import json

QUEUE = "saddled:wakeups"
TASK = "saddled.solve_queued"


def template() -> str:
    """A task in Celery's message protocol 2, as kombu keeps it in a Redis list. @ID@ stands for a unique id."""
    body = json.dumps([[], {}, {}]).encode()
    return json.dumps(
        {
            "body": base64.b64encode(body).decode(),
            "content-encoding": "utf-8",
            "content-type": "application/json",
            "headers": {"lang": "py", "task": TASK, "id": "@ID@"},
            "properties": {
                "body_encoding": "base64",
                "correlation_id": "@ID@",
                "delivery_tag": "@ID@",
                "delivery_info": {"exchange": "", "routing_key": QUEUE},
            },
        }
    )
