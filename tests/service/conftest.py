from contextlib import ExitStack

import pytest
from served import new_site, served


@pytest.fixture
def serve(tmp_path):
    """Serve the new site, with changes by dotted key. It plans in this process, unless `apart` is true."""
    with ExitStack() as services:

        def start(values=None, token=None, apart=False):
            client = services.enter_context(served(new_site(values), tmp_path / "out", token))
            if not apart:
                client.site.background._worker.run_apart = lambda task: task()
            return client

        yield start


@pytest.fixture
def client(serve):
    return serve()
