"""The manifests hold what a GPU node needs to survive. They are read here, and never run."""

import yaml

from tests.server import ROOT

DEPLOYMENTS = [
    part["spec"]
    for file in sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))
    for part in yaml.safe_load_all(file.read_text())
    if part["kind"] == "Deployment"
]


def container(deployment):
    (only,) = deployment["template"]["spec"]["containers"]
    return only


def test_an_update_needs_no_spare_gpu():
    on_gpus = [d for d in DEPLOYMENTS if "nvidia.com/gpu" in container(d)["resources"]["limits"]]
    assert [d["strategy"]["rollingUpdate"]["maxSurge"] for d in on_gpus] == [0, 0]


def test_dask_takes_no_share_of_a_workers_memory():
    (worker,) = [container(d) for d in DEPLOYMENTS if container(d)["name"] == "worker"]
    assert "--memory-limit=0" in worker["args"]
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert "--memory-limit 0" in services["worker-0"]["command"][0]
