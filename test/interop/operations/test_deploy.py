"""The Helm chart, rendered by Helm, and the sidecar manifest, against the Kubernetes schemas."""

import pathlib
import unittest

import kubernetes_validate
import yaml
from helm_python import Chart

DEPLOY = pathlib.Path(__file__).parents[3] / "deploy"
EVERYTHING = {
    "readableSecrets": ["shop"],
    "tlsSecret": "shop-tls",
    "postgres": {"enabled": True},
    "persistence": {"enabled": True, "storageClass": "fast"},
    "env": [{"name": "A", "value": "b"}],
    "spicepod": {"name": "shop", "views": [{"name": "v", "sql": "SELECT '{{ 1 }}'\nAS a"}]},
}


def checked(texts):
    documents = [document for text in texts for document in yaml.safe_load_all(text) if document]
    for document in documents:
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)
    return {document["kind"]: document for document in documents}


class Deploy(unittest.TestCase):
    def setUp(self):
        self.chart = Chart.load(str(DEPLOY / "chart"))

    def render(self, values):
        self.chart.validate_schema(values)
        return checked(self.chart.render(values, name="shop", namespace="apps").values())

    def test_defaults(self):
        self.assertEqual(sorted(self.render({})), ["ConfigMap", "Deployment", "Service", "ServiceAccount"])

    def test_only_a_volume_is_lasting_storage(self):
        def env(kind, values):
            return self.render(values)[kind]["spec"]["template"]["spec"]["containers"][0]["env"]

        own = EVERYTHING["env"]
        self.assertEqual(env("Deployment", {"env": own}), [{"name": "SPICE_EPHEMERAL_STORAGE", "value": "true"}, *own])
        self.assertEqual(env("StatefulSet", EVERYTHING), own)

    def test_every_option(self):
        objects = self.render(EVERYTHING)
        [container] = objects["StatefulSet"]["spec"]["template"]["spec"]["containers"]
        self.assertEqual(container["readinessProbe"]["httpGet"], {"path": "/v1/ready", "port": "http", "scheme": "HTTPS"})
        self.assertIn("--pg=0.0.0.0:5432", container["args"])
        self.assertEqual(objects["Role"]["rules"][0]["resourceNames"], ["shop"])
        pod = yaml.safe_load(objects["ConfigMap"]["data"]["spicepod.yaml"])
        self.assertEqual(pod, {"version": "v1", "kind": "Spicepod", **EVERYTHING["spicepod"]})

    def test_a_misspelt_value_is_refused(self):
        with self.assertRaisesRegex(Exception, "replicas"):
            self.render({"replicas": 2})

    def test_sidecar(self):
        self.assertEqual(sorted(checked([(DEPLOY / "sidecar.yaml").read_text()])), ["ConfigMap", "Deployment"])
