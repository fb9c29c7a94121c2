import threading
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest


@pytest.fixture(scope="session")
def serve():
    """Serves a folder on the loopback interface, and gives its URL."""

    @contextmanager
    def serving(folder):
        handler = partial(SimpleHTTPRequestHandler, directory=folder)
        with (
            HTTPServer(("127.0.0.1", 0), handler) as running,
            pytest.MonkeyPatch.context() as patch,
        ):
            patch.setenv("no_proxy", "127.0.0.1")
            threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
            try:
                yield f"http://127.0.0.1:{running.server_port}"
            finally:
                running.shutdown()

    return serving
