"""Start the service, and run it until it is stopped."""

import logging
import os
import signal
import socket
import sys
from contextlib import closing

import uvicorn
from filelock import FileLock, Timeout

from derscen.config import Config
from derscen.errors import InputError
from derscen.results.folder import ResultsFolder
from derscen.service.guard import TOKEN_VARIABLE, is_loopback
from derscen.service.routes import app_for
from derscen.service.site import service_for

logger = logging.getLogger(__name__)

STOP_SECONDS = 5  # that calls in progress are given to finish


def serve(config: Config, folder: ResultsFolder, host: str, port: int) -> None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    if config.operation is None:
        raise InputError(
            "operation: missing, and `serve` needs it for continuous operation. Add `operation: {control: "
            "follow}`."
        )
    if token is None and not is_loopback(host):
        raise InputError(
            f"--host {host} would let other computers control this site. Set the environment variable "
            f"{TOKEN_VARIABLE} to a long random text, which they must then send, or use 127.0.0.1."
        )
    lock = FileLock(folder.private_path("serve.lock"))
    try:
        with (
            lock.acquire(blocking=False),
            _listening(host, port) as listener,
            closing(service_for(config, folder)) as site,
        ):
            options = uvicorn.Config(
                app_for(site, token),
                log_level="warning",
                proxy_headers=False,
                ws="none",
                timeout_graceful_shutdown=STOP_SECONDS,
            )
            # Uvicorn raises the signal again once it has stopped, and the worker must still be closed.
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
            site.background.start()
            shown_host = f"[{host}]" if ":" in host else host
            logger.info("serving %s at http://%s:%d", config.name, shown_host, listener.getsockname()[1])
            uvicorn.Server(options).run([listener])
    except Timeout:
        raise InputError(
            f"Another service is using {folder.path}. Stop it, or choose another folder with --out."
        ) from None


def _listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --host or --port."
        ) from None
    # Otherwise each answer would wait 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
