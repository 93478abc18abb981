"""Refuse a request before it is read: one without the token, from another site's page, or too large."""

import base64
import hmac
import ipaddress
import json
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

TOKEN_VARIABLE = "DERSCEN_TOKEN"
MOST_BODY_BYTES = 2_000_000  # a year of quarter-hours takes about 1.2 million
TOO_LARGE = f"The body is over {MOST_BODY_BYTES:,} bytes. Post the values in several parts."

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host or "").is_loopback
    return host == "localhost"


class Json(JSONResponse):
    """Escapes all but ASCII, so that any text that a user sent can be sent back."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False).encode()


def refusal(status: int, *problems: str) -> Response:
    return Json({"problems": problems}, status)


class Guard:
    """ASGI middleware. With no token, the request must also name a loopback host.

    Otherwise another site could point its own name at this address, and a browser would let its page in.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refused = self._refusal(scope["method"], Headers(scope=scope))
        await (self._app if refused is None else refused)(scope, receive, send_with_headers)

    def _refusal(self, method: str, headers: Headers) -> Response | None:
        host, only_reads = headers.get("host", ""), method in ("GET", "HEAD")
        if self._token is None and not is_loopback(_hostname(host)):
            return refusal(403, f"Use a loopback address as the host, or set {TOKEN_VARIABLE}.")
        is_foreign = headers.get("origin", f"http://{host}").partition("://")[2] != host
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            is_link = only_reads and headers.get("sec-fetch-dest") == "document"
            is_foreign |= not is_link
        if is_foreign:
            return refusal(403, "A page on another site may not use this service. Call it from a program.")
        if self._token is not None and not self._has_token(headers.get("authorization", ""), only_reads):
            cause = (
                "The token was not accepted." if "authorization" in headers else "The request has no token."
            )
            fix = f"Send the header `Authorization: Bearer TOKEN`, with the value of {TOKEN_VARIABLE}."
            response = refusal(401, f"{cause} {fix}")
            response.headers["WWW-Authenticate"] = "Bearer"
            if only_reads:
                response.headers.append("WWW-Authenticate", 'Basic realm="derscen"')
            return response
        length = headers.get("content-length", "0")
        if not length.isdecimal() or int(length[:20]) > MOST_BODY_BYTES:
            return refusal(413, TOO_LARGE)
        media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        if method == "POST" and media_type != "application/json":
            return refusal(415, "Send JSON, with the header `Content-Type: application/json`.")
        return None

    def _has_token(self, authorization: str, only_reads: bool) -> bool:
        """A browser may give the token as a password. It then sends that unasked, so it may only read."""
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
        if scheme.lower() == "basic" and only_reads:
            with suppress(ValueError):
                given = base64.b64decode(text).partition(b":")[2]
        return hmac.compare_digest(given, (self._token or "").encode())


def _hostname(host: str) -> str | None:
    with suppress(ValueError):
        return urlsplit(f"//{host}").hostname
    return None
