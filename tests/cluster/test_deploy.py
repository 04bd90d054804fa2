"""The compose files, as Compose reads them. The other tests start NATS on the same files."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ppgmon.errors import InputError, MissingExtraError
from ppgmon_services.cluster.gateway import load_site_gateway_settings
from ppgmon_services.config.settings import Settings
from tests.support.cluster import DEPLOY, SITES, copy_deployment, read_env, tool

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def hub_folder(tmp_path_factory):
    return copy_deployment(tmp_path_factory.mktemp("deploy"))


def compose(path):
    command = [tool("docker-compose"), "--file", path, "config", "--format", "json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def check_nats(folder, config, service):
    command = [tool("nats-server"), "--config", config, "-t"]
    done = subprocess.run(command, cwd=folder, env=service["environment"], capture_output=True)
    assert done.returncode == 0, done.stderr


def test_the_hubs_compose_file_gives_each_part_what_it_needs(hub_folder):
    project = compose(hub_folder / "compose.yml")
    services = project["services"]
    for name in ("nats1", "nats2", "nats3"):
        check_nats(hub_folder, "nats.conf", services[name])
    assert all(Path(each["file"]).exists() for each in project["secrets"].values())
    for part in ("hub", "engine"):
        password = services["nats1"]["environment"][f"{part.upper()}_PASSWORD"]
        assert services[part]["environment"]["PPGMON_CLUSTER_PASSWORD"] == password
        assert [secret["source"] for secret in services[part]["secrets"]] == ["ca"]
    given = tomllib.loads((DEPLOY / "hub.toml").read_text())
    given["cluster"]["ca_file"] = hub_folder / "secrets/ca.pem"
    assert Settings.model_validate(given).cluster.sites == SITES


def test_a_sites_compose_file_gives_each_part_what_it_needs(hub_folder, monkeypatch):
    folder = hub_folder.parent / "north"
    services = compose(folder / "site.compose.yml")["services"]
    check_nats(folder, "leaf.conf", services["leaf"])
    token = services["gateway"]["environment"]["PPGMON_GATEWAY_TOKEN"]
    assert token == services["leaf"]["environment"]["GATEWAY_PASSWORD"]

    monkeypatch.setenv("PPGMON_GATEWAY_TOKEN", token)
    path = folder / "gateway.toml"
    path.write_text(path.read_text().replace("/etc/ppgmon", str(folder / "secrets")))
    assert load_site_gateway_settings(path).site == "north"
    path.write_text(path.read_text().replace("north-band", "south-band"))
    with pytest.raises(InputError, match="start it with 'north-'"):
        load_site_gateway_settings(path)


def test_adding_a_site_keeps_the_secrets_there_are(tmp_path):
    folder = copy_deployment(tmp_path)
    script, kept = folder / "make-secrets.sh", ("nats.env", "sites/north/leaf.env")
    before = [read_env(folder / "secrets" / name) for name in kept]
    subprocess.run([script, "localhost", "north", "east"], check=True, capture_output=True)
    assert [read_env(folder / "secrets" / name) for name in kept] == before
    assert (folder / "secrets/sites.conf").read_text().count("LEAFNODE") == 3
    assert subprocess.run([script, "localhost", "far-east"], capture_output=True).returncode == 2


def test_the_single_process_needs_no_nats_and_a_cluster_names_the_extra(tmp_path):
    program = f"""
import sys
sys.modules["nats"] = None
from ppgmon_services.cli.main import main
from ppgmon_services.config.settings import Settings
from ppgmon_services.service import Service
Service(Settings(data_dir={str(tmp_path)!r}))
sys.argv = ["ppgmon", "cluster", "engine"]
main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr == f"ppgmon: {MissingExtraError('A cluster', 'cluster')}\n"
    assert done.returncode == 2
