"""The FastAPI application."""

from importlib.metadata import version

from fastapi import FastAPI

from saddled.app import page
from saddled.app.http import errors
from saddled.app.http.metrics import Answers, CountAnswers
from saddled.app.http.middleware import StopWhenGone, UnderPrefix
from saddled.app.http.routes import about, files, jobs, matrices, oracles, studies, sweeps
from saddled.app.http.schema import DESCRIPTION, TAGS, polished


def create_app() -> FastAPI:
    """The routes and their schema. To serve them, put a Service in `state.service`."""
    app = FastAPI(
        title="saddled",
        version=version("saddled"),
        description=DESCRIPTION,
        openapi_tags=TAGS,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (files, jobs, oracles, studies, sweeps, matrices, about):
        app.include_router(module.router)
    page.install(app)
    errors.install(app)
    app.state.answers = Answers()
    app.add_middleware(StopWhenGone)
    app.add_middleware(UnderPrefix)
    app.add_middleware(CountAnswers, answers=app.state.answers)
    schema = polished(app.openapi())
    app.openapi = lambda: schema  # type: ignore[method-assign]
    return app
