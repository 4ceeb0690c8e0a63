import re
import subprocess

import pytest
import yaml

from tests.support.compose import COMPOSE, ROOT, SERVICES
from tests.support.servers import program

_MANUAL = (ROOT / "docs/monitoring.md").read_text()
SECRETS = dict.fromkeys(re.search("for name in (.+); do", _MANUAL)[1].split(), "secret")
PINNED = re.compile(r"[\w/-]+:v?\d+\.\d+\.\d+[\w-]*")


def compose_config(folder, compose, variables):
    """What Docker Compose itself makes of the file. It needs no engine for that."""
    (folder / "docker-compose.yml").write_text(yaml.safe_dump(compose))
    (folder / ".env").write_text("".join(f"{name}={value}\n" for name, value in variables.items()))
    command = [program("docker-compose"), "config"]
    return subprocess.run(command, cwd=folder, env={"HOME": str(folder)}, capture_output=True, text=True)


@pytest.mark.parametrize("removed", [(), ("history", "feed")], ids=["simulated fleet", "real fleet"])
@pytest.mark.parametrize("torch_index", ["", "https://wheels.example/cpu"])
def test_compose_accepts_each_variant_in_the_manual(tmp_path, removed, torch_index):
    kept = {name: service for name, service in SERVICES.items() if name not in removed}
    checked = compose_config(tmp_path, COMPOSE | {"services": kept}, SECRETS | {"TORCH_INDEX_URL": torch_index})
    assert (checked.returncode, checked.stderr) == (0, "")
    services = yaml.safe_load(checked.stdout)["services"]
    assert services.keys() == kept.keys()
    assert services["worker-1"]["build"]["args"] == {"TORCH_INDEX_URL": torch_index}


def test_compose_says_where_to_put_a_missing_secret(tmp_path):
    checked = compose_config(tmp_path, COMPOSE, {})
    assert checked.returncode and "set it in .env" in checked.stderr


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_unprivileged_and_on_loopback(name):
    service = SERVICES[name]
    assert "build" in service or PINNED.fullmatch(service["image"])
    assert "test" in service["healthcheck"] or service["restart"] == "no"
    assert service["user"] not in ("0", "root") and service["cap_drop"] == ["ALL"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for source, *_, mode in (volume.split(":") for volume in service["volumes"]):
        assert source in COMPOSE["volumes"] or ((ROOT / source).exists() and mode == "ro")


def test_no_secret_has_a_built_in_value():
    variables = [pair for service in SERVICES.values() for pair in service.get("environment", {}).items()]
    secrets = [value for name, value in variables if re.search("PASSWORD|TOKEN|AUTH|SECRET", name)]
    assert len(secrets) >= 4 and all(re.fullmatch(r"\$\{\w+:\?.+\}", value) for value in secrets)
    assert (ROOT / "config/prometheus/read-token").read_text() == ""


def test_the_image_is_pinned_and_its_context_holds_what_the_build_needs():
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert all(PINNED.fullmatch(image) for image in re.findall(r"^FROM (\S+)", dockerfile, re.M))
    assert re.findall(r"^USER (\S+)", dockerfile, re.M) == [SERVICES["worker-1"]["user"]]
    let_in = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    assert not [name for name in let_in if not (ROOT / name).exists()]
    assert {"src", "agents", "models", "streams"} <= set(let_in)
