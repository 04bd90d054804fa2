"""Gateways, engines and the hub as separate processes on NATS JetStream.

    gateway ─▶ leaf node: "site" ─▶ hub: admission ─▶ "frames" ─▶ engines ─▶ "results" ─▶ hub

Nothing else imports this package unless ``[cluster]`` is configured.
"""

from importlib.util import find_spec

from ppgmon.errors import MissingExtraError

if find_spec("nats") is None:
    raise MissingExtraError("A cluster", "cluster")
