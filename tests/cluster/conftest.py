import signal

import pytest

from tests.support.cluster import SITES, Deployment
from tests.support.safety import receiver
from tests.support.service import running


@pytest.fixture(scope="package")
def deployment(tmp_path_factory):
    """Three servers and a hub, with the shipped timeouts. Tests keep to workers of their own."""
    folder = tmp_path_factory.mktemp("cluster")
    with Deployment(folder, sites=SITES) as deployment, receiver() as (url, requests):
        deployment.start_servers()
        deployment.start_hub(webhooks=[{"url": url}])
        deployment.webhook_requests = requests
        yield deployment


@pytest.fixture
def cluster(deployment):
    """The deployment, whole again and with two engines, whatever the last test did to it."""
    for server in deployment.servers:
        if server.process.poll() is not None:
            server.start()
    if not deployment.hub.process.is_alive():
        deployment.hub.start()
    deployment.wait_for_replicas()
    deployment.freeze_at_s.value = 0
    for engine in deployment.running_engines():
        engine.send(signal.SIGCONT)
    for _ in range(2 - len(deployment.running_engines())):
        deployment.start_engine()
    deployment.wait_for_shares(2, 2)
    return deployment


@pytest.fixture(scope="package")
def single(tmp_path_factory):
    """One process, to compare with."""
    with running(tmp_path_factory.mktemp("single")) as site:
        yield site
