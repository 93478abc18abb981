"""The HTTP routes, and their OpenAPI description."""

import json
import sqlite3
from functools import partial
from typing import Any

from fastapi import Depends, FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, Response
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from derscen import __version__
from derscen.errors import InputError
from derscen.service.fleet_page import fleet_page_of
from derscen.service.guard import MOST_BODY_BYTES, TOO_LARGE, Guard, Json, refusal
from derscen.service.health import health_of
from derscen.service.page import PAGE_POLICY, page_of
from derscen.service.site import ServedFleet, ServedSite, Service, UnknownSeries

MOST_PROBLEMS = 20
_ROUTES = "Use POST /decide, POST /series/KEY, or GET /, /plan, /health or /docs."
_REFUSED: dict[int | str, dict[str, Any]] = {
    400: {"description": "The request is malformed. `problems` gives each cause and its fix."},
    413: {"description": TOO_LARGE},
}
_NOT_STORED: dict[int | str, dict[str, Any]] = {
    404: {"description": "The config has no posted series at this key."},
    503: {"description": "The values could not be written to disk. Send them again later."},
}


def app_for(site: Service, token: str | None) -> FastAPI:
    app = FastAPIOffline(
        title="derscen",
        version=__version__,
        description="Set-points for a site or a fleet. Where a token is set, use Authorize first.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.add_middleware(Guard, token=token)
    app.add_exception_handler(HTTPException, _refuse)
    app.add_exception_handler(InputError, _refuse)
    app.add_exception_handler(sqlite3.Error, lambda _, error: refusal(503, site.store_failed(error)))
    secured = [Depends(HTTPBearer(auto_error=False))] if token else []  # only describes what `Guard` enforces
    route = partial(app.api_route, dependencies=secured)

    @route("/decide", methods=["POST"], openapi_extra=_body(_example_state(site)), responses=_REFUSED)
    async def decide(request: Request) -> Response:
        """Send the measured state, and get what each asset should do. Call this as each period begins.

        The state and the answer are those of `derscen decide`. The state's power readings are added to the
        histories. A power that the state leaves out is taken from the values posted to its history.
        """
        return Json(await run_in_threadpool(site.decide, await _json_of(request)))

    @route(
        "/series/{key:path}",
        methods=["POST"],
        openapi_extra=_body({"2025-03-04T02:00Z": 0.04}),
        responses=_REFUSED | _NOT_STORED,
    )
    async def series(key: str, request: Request) -> Response:
        """Store readings or prices, by the time at which each begins.

        The key is the dotted config key of a series that has `posted: true`, such as
        `portfolio.grid.import_price`. In a fleet, the values go to every site that has that series, unless
        the key begins with `sites.NAME`.
        """
        return Json(await run_in_threadpool(site.post, key, await _json_of(request)))

    @route("/plan", responses={404: {"description": "No state has been posted yet."}})
    def plan() -> Response:
        """Get the latest answer of `/decide` again. It is kept across restarts."""
        if site.latest is None:
            return refusal(404, "There is no answer yet. Post a state to /decide.")
        return Json(site.latest.answer)

    @route("/health")
    def health() -> Response:
        """Check that the service runs, and how old its plan, its latest state and each series are.

        If planning has failed, the answer says why. For a fleet, it counts the `planned_sites`, and
        describes each site under `sites`.
        """
        return Json(health_of(site))

    @route("/", response_class=HTMLResponse)
    def page() -> Response:
        """Show a web page with the present order and its reason, the coming plan and the saving so far."""
        assert isinstance(site, ServedSite | ServedFleet)
        text = page_of(site) if isinstance(site, ServedSite) else fleet_page_of(site)
        return HTMLResponse(text.encode(errors="replace"), headers={"Content-Security-Policy": PAGE_POLICY})

    return app


async def _json_of(request: Request) -> Any:
    """Read a body that may not have stated its length. NaN is let through, as a missing reading."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MOST_BODY_BYTES:
                raise HTTPException(413, TOO_LARGE)
        return json.loads(body)
    except (json.JSONDecodeError, UnicodeError) as error:
        cause = f"is not JSON ({error})"
    except ValueError:
        cause = "has a number with too many digits"
    except RecursionError:
        cause = "is nested too deeply"
    except ClientDisconnect:
        cause = "was cut short"
    raise InputError(f"The body {cause}. Send one JSON object of plain values.")


def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        problem = f"There is no such route. {_ROUTES}" if error.status_code in (404, 405) else error.detail
        return Json({"problems": [problem]}, error.status_code, error.headers)
    assert isinstance(error, InputError)
    return refusal(404 if isinstance(error, UnknownSeries) else 400, *error.problems[:MOST_PROBLEMS])


def _body(example: dict[str, Any]) -> dict[str, Any]:
    content = {"application/json": {"schema": {"type": "object"}, "example": example}}
    return {"requestBody": {"required": True, "content": content}}


def _example_state(site: Service) -> dict[str, Any]:
    first = site.sites[0]
    levels = {"storage_kwh": dict.fromkeys(first.config.portfolio.storage, "55%")}
    return {"time": "now", **({"sites": {first.name: levels}} if first.name else levels)}
