"""What can be known of the container files without an engine. No configuration here is served."""

import re
import shutil
import subprocess
from pathlib import Path

import yaml

from harness import BINARY, ROOT, new_encryption_key, run_idmux
from sandbox import keys

CONTAINER, KUBERNETES = ROOT / "deploy/container", ROOT / "deploy/kubernetes"
DOCKERFILE = (CONTAINER / "Dockerfile").read_text()
MANUAL = (ROOT / "docs/install.md").read_text()


def load(path):
    return yaml.safe_load(path.read_text())


def output(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def version():
    return run_idmux("--version").stdout.split()[1]


def check_with_mounts(config, mounted, scratch):
    """`idmux check` where only the `mounted` paths exist, moved under `scratch`."""
    pair = keys.certificate()
    for path in mounted:
        file = scratch / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        if source := {"tls.crt": pair.certificate, "tls.key": pair.key}.get(file.name):
            shutil.copy(source, file)
        else:
            file.write_text(new_encryption_key() + "\n")
    (scratch / "idmux.yaml").write_text(config.read_text().replace("/run/", f"{scratch}/run/"))
    done = run_idmux("check", "-c", scratch / "idmux.yaml")
    assert (done.returncode, done.stderr) == (0, "")


def test_the_image_has_what_the_build_reads_and_the_binary_needs():
    sent = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    embedded = re.findall(r"^embed\(\w+ (\S+)\)", (ROOT / "CMakeLists.txt").read_text(), re.M)
    assert embedded
    for file in [*embedded, "CMakeLists.txt", "deploy/packages.sh", "gateway", "adapters"]:
        assert any(Path(file).is_relative_to(path) for path in sent), f"{file} is ignored"

    _, _, runtime = DOCKERFILE.split("\nFROM ")
    needed = re.findall(r"NEEDED +(lib\S+)", output("objdump", "-p", BINARY))
    assert len(needed) > 5
    files = output("dpkg-query", "--listfiles", "libc6", *re.findall(r" (lib\S+)", runtime))
    assert [library for library in needed if f"/{library}\n" not in files] == []
    assert re.search(r"^USER [1-9]\d*:[1-9]\d*$", runtime, re.MULTILINE)


def test_compose(tmp_path):
    compose, config = load(CONTAINER / "compose.yaml"), load(CONTAINER / "idmux.yaml")
    gateway, redis = compose["services"]["idmux"], compose["services"]["redis"]

    check_with_mounts(CONTAINER / "idmux.yaml",
                      [f"/run/secrets/{name}" for name in gateway["secrets"]], tmp_path)
    assert gateway["volumes"] == ["./idmux.yaml:/etc/idmux/idmux.yaml:ro"]
    assert gateway["image"] == f"idmux:{version()}"
    assert (CONTAINER / gateway["build"]["context"] / gateway["build"]["dockerfile"]).exists()

    port = config["listen"].removeprefix("0.0.0.0:")
    assert gateway["ports"] == [f"127.0.0.1:{port}:{port}"] and f"EXPOSE {port}\n" in DOCKERFILE
    assert config["redis"]["url"].startswith("redis://redis:6379/") and "ports" not in redis
    assert set(redis["networks"]) <= set(gateway["networks"]) == set(compose["networks"])
    assert set(redis["secrets"]) <= set(gateway["secrets"]) == set(compose["secrets"])
    assert config["redis"]["password"] == f"${{file:/run/secrets/{redis['secrets'][0]}}}"
    assert f"cat /run/secrets/{redis['secrets'][0]})" in redis["command"][-1]
    for secret in compose["secrets"].values():
        assert f"> {secret['file']}\n" in MANUAL


def test_kubernetes(tmp_path, start_gateway, redis_server):
    kustomization, config = load(KUBERNETES / "kustomization.yaml"), load(KUBERNETES / "idmux.yaml")
    generated, = kustomization["configMapGenerator"]
    assert {file.name for file in KUBERNETES.iterdir()} == {
        "kustomization.yaml", *kustomization["resources"], *generated["files"]}
    manifests = [load(KUBERNETES / name) for name in kustomization["resources"]]
    specs = {manifest["kind"]: manifest["spec"] for manifest in manifests}
    deployment, service = specs["Deployment"], specs["Service"]
    budget, pod = specs["PodDisruptionBudget"], deployment["template"]["spec"]
    container, = pod["containers"]

    image, = kustomization["images"]
    assert (image["name"], image["newTag"]) == (container["image"], version())
    assert (deployment["template"]["metadata"]["labels"] == deployment["selector"]["matchLabels"]
            == service["selector"] == budget["selector"]["matchLabels"]
            == pod["topologySpreadConstraints"][0]["labelSelector"]["matchLabels"])
    assert 0 < budget["maxUnavailable"] < deployment["replicas"]
    assert "USER {runAsUser}:{runAsGroup}\n".format(**pod["securityContext"]) in DOCKERFILE

    port, = container["ports"]
    assert config["listen"] == f"0.0.0.0:{port['containerPort']}" and "tls" in config
    assert [entry["targetPort"] for entry in service["ports"]] == [port["name"]]
    api = start_gateway().api
    for probe in (container["readinessProbe"]["httpGet"], container["livenessProbe"]["httpGet"]):
        assert (probe["port"], probe["scheme"]) == (port["name"], "HTTPS")
        assert api.get(probe["path"], key=None).status == 200

    # A pod with a wrong Redis address is left running, and replaces no other.
    redis_server.stop()
    api = start_gateway(redis=redis_server).api
    assert [api.get(container[probe]["httpGet"]["path"], key=None).status
            for probe in ("livenessProbe", "readinessProbe")] == [200, 503]
    assert deployment["strategy"]["rollingUpdate"]["maxUnavailable"] == 0

    pause = int(container["lifecycle"]["preStop"]["exec"]["command"][1])
    drain = int(config["limits"]["shutdown_timeout"].removesuffix("s"))
    assert pause + drain < pod["terminationGracePeriodSeconds"]

    # The Secrets hold what the manual's commands put there.
    created = {"idmux": re.findall(r"> secrets/([\w-]+)\n", MANUAL),
               "idmux-tls": ["tls.crt", "tls.key"]}
    assert re.findall(r"kubectl create secret \w+ (\S+)", MANUAL) == list(created)
    volumes, mounted = {volume["name"]: volume for volume in pod["volumes"]}, []
    for mount in container["volumeMounts"]:
        volume = volumes.pop(mount["name"])
        assert "subPath" not in mount
        if "configMap" in volume:
            assert (volume["configMap"]["name"], mount["mountPath"]) == (
                generated["name"], "/etc/idmux")
        else:
            files = created[volume["secret"]["secretName"]]
            mounted += [f"{mount['mountPath']}/{file}" for file in files]
    assert volumes == {}
    check_with_mounts(KUBERNETES / "idmux.yaml", mounted, tmp_path)
