"""`saddled serve`: the API, a worker and an embedded store, as children of one process."""

from app.serve.repair import repair
from app.serve.supervisor import serve

__all__ = ["repair", "serve"]
