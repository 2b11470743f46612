"""The HTTP application: its routes, its pages and the form of its refusals."""

from importlib.metadata import version
from pathlib import Path

import anyio
from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from uq_service.errors import InputError
from uq_service.server import (
    answer_routes,
    catalogue_routes,
    job_routes,
    result_routes,
    surrogate_routes,
    table_routes,
)
from uq_service.server.dispatcher import Dispatcher
from uq_service.server.form import routes as form_routes
from uq_service.server.guard import Guard, refusal
from uq_service.server.job_store import KeyTaken, QueueFull
from uq_service.server.schemas import Health, Problem, problems
from uq_service.server.settings import MEGABYTE
from uq_service.server.surrogate_cache import SurrogateCache

_STATIC = Path(__file__).with_name("static")
_RETRY_SECONDS = 2
_CHECKS_AT_ONCE = 4
_PREDICTIONS_AT_ONCE = 4


def create_app(dispatcher: Dispatcher) -> FastAPI:
    release = version("uq-service")
    app = FastAPIOffline(
        title="uq-service",
        version=release,
        description="Submit a study, follow it, and fetch its result, report and predictions.",
        redoc_url=None,
        static_url="/docs-assets",
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        # Swagger UI would otherwise show a badge from its maker's site.
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.dispatcher = dispatcher
    app.state.awaiting_check = 0
    app.state.checkers = anyio.CapacityLimiter(_CHECKS_AT_ONCE)
    app.state.predictors = anyio.CapacityLimiter(_PREDICTIONS_AT_ONCE)
    app.state.surrogates = SurrogateCache(dispatcher.settings.limits.max_memory_mb * MEGABYTE)

    # The guard checks the token before a body is read; this only tells the documentation.
    bearer = [Depends(HTTPBearer(auto_error=False))] if dispatcher.settings.token else []
    api = APIRouter(dependencies=bearer, responses=problems(401, 403, 422))
    for routes in (
        job_routes,
        table_routes,
        answer_routes,
        form_routes,
        result_routes,
        surrogate_routes,
        catalogue_routes,
    ):
        api.include_router(routes.router)
    app.include_router(api)

    @app.get("/health", tags=["catalogue"], responses=problems(403))
    async def get_health() -> Health:
        """Needs no token."""
        return Health(status="ok", version=release)

    @app.get("/", include_in_schema=False)
    async def get_page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    app.mount("/static", StaticFiles(directory=_STATIC))
    for kind in (
        InputError,
        RequestValidationError,
        HTTPException,
        QueueFull,
        KeyTaken,
        ClientDisconnect,
    ):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, settings=dispatcher.settings)
    return app


def _methods(request: Request) -> str:
    """All that the path allows; the router names only those of its first route."""
    for template, operations in request.app.openapi()["paths"].items():
        if compile_path(template)[0].match(request.scope["path"]):
            return ", ".join(map(str.upper, operations))
    return "GET"


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        if fault["type"] == "json_invalid":
            return refusal(400, Problem(detail=f"the body is not JSON: {fault['ctx']['error']}."))
        if isinstance(fault.get("input"), bytes):
            error = InputError("send the body with `Content-Type: application/json`.")
        else:
            error = InputError(f"{fault['msg']}.", key=fault["loc"][1:] or fault["loc"])
    if isinstance(error, InputError):
        problem = Problem.model_construct(
            detail=str(error), file=error.file, line=error.line, key=list(error.key)
        )
        return refusal(422, problem)
    if isinstance(error, HTTPException):
        problem = Problem.model_construct(detail=str(error.detail))
        headers = {"Allow": _methods(request)} if error.status_code == 405 else None
        return refusal(error.status_code, problem, headers)
    if isinstance(error, QueueFull):
        return refusal(429, Problem(detail=str(error)), {"Retry-After": str(_RETRY_SECONDS)})
    if isinstance(error, KeyTaken):
        return refusal(409, Problem(detail=f"{error} Use a new key."))
    return refusal(400, Problem(detail="the body ended early."))
