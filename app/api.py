"""The FastAPI application, under the path that programs import it by."""

from saddled.app.http.api import create_app

__all__ = ["create_app"]
