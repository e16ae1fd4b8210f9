"""`saddled serve`: the API, a worker and an embedded store, as children of one process."""

from saddled.app.serve.repair import repair
from saddled.app.serve.supervisor import serve

__all__ = ["repair", "serve"]
