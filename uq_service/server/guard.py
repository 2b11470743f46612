"""What every request must pass before it reaches a route."""

import hmac
import re
from ipaddress import ip_address

import anyio
from fastapi import HTTPException
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from uq_service.server.schemas import Problem
from uq_service.server.settings import MEGABYTE, ServiceSettings, is_loopback

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")
#: They hold nothing of any job, and a browser must load them before it can ask for the token.
_PUBLIC = re.compile(r"/|/health|/docs|/openapi\.json|/(static|docs-assets)/.*")
_RESULTS = re.compile(r"/jobs/(\w+)/(result|report|files|files/.*)")
_SILENCE_SECONDS = 30

_OWN = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
_POLICIES = {
    "/": _OWN,
    "/docs": _OWN.replace("'self';", "'self' 'unsafe-inline';", 1),
}
#: All else may hold a client's text, so it gets no script, no request and no origin.
_INERT = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
)


def refusal(status: int, problem: Problem, headers: dict[str, str] | None = None) -> JSONResponse:
    # A message may echo half of a surrogate pair, which UTF-8 cannot carry.
    key = [part if isinstance(part, int) else _sound(part) for part in problem.key]
    content = problem.model_dump() | {"detail": _sound(problem.detail), "key": key}
    return JSONResponse(content, status, headers)


def _sound(text: str) -> str:
    return text.encode(errors="replace").decode()


def results_key(token: str, job: str) -> str:
    """Opens one job's results: a browser that follows a link cannot send the token."""
    return hmac.new(token.encode(), f"results of {job}".encode(), "sha256").hexdigest()[:32]


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


class Guard:
    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app = app
        self._settings = settings
        self._names = {name.lower() for name in (settings.host, *settings.allowed_hosts)}
        self._most_bytes = int(settings.limits.max_body_mb * MEGABYTE)
        self._too_large = (
            f"a request may have {settings.limits.max_body_mb:g} MB at most. "
            "Send less, or run the study with `uq run`."
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def counted() -> Message:
            nonlocal received
            with anyio.move_on_after(_SILENCE_SECONDS):
                message = await receive()
                received += len(message.get("body", b""))
                if received > self._most_bytes:
                    raise HTTPException(413, self._too_large)
                return message
            raise HTTPException(400, "the body stopped arriving. Send it again.")

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = _POLICIES.get(scope["path"], _INERT)
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Referrer-Policy"] = "same-origin"
                headers["Cross-Origin-Resource-Policy"] = "same-origin"
                headers["Cache-Control"] = "private, no-cache"
            await send(message)

        answer = self._refusal(scope) or self._app
        await answer(scope, receive if scope["method"] == "GET" else counted, marked)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            advice = "The operator adds a name with --allow-host."
            return refusal(403, Problem(detail=f"{host[:100]!r} is not this service. {advice}"))
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return refusal(403, Problem(detail="pages of other origins may not use this service."))
        if not self._is_authorized(scope, headers):
            problem = Problem(detail="send the service's token as `Authorization: Bearer TOKEN`.")
            return refusal(401, problem, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > self._most_bytes:
            return refusal(413, Problem(detail=self._too_large))
        return None

    def _is_ours(self, host: str) -> bool:
        if not (found := _HOST.fullmatch(host)):
            return False
        name = found[1] or found[2]
        if is_loopback(name) or name in self._names:
            return True
        # Only a name can be rebound to this machine by someone else's DNS.
        try:
            ip_address(name)
        except ValueError:
            return False
        return not is_loopback(self._settings.host)

    def _is_authorized(self, scope: Scope, headers: Headers) -> bool:
        token, path, reads = self._settings.token, scope["path"], scope["method"] == "GET"
        if token is None or (reads and _PUBLIC.fullmatch(path)):
            return True
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(given.strip(), token):
            return True
        results = _RESULTS.fullmatch(path)
        key = QueryParams(scope["query_string"]).get("key", "")
        return bool(reads and results and _same(key, results_key(token, results[1])))
