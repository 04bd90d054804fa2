"""The streams, subjects and consumers, as every process of a cluster must see them."""

import json
import logging
import math
import secrets
from dataclasses import asdict, dataclass, replace

from nats.aio.client import ServerVersion
from nats.js import JetStreamContext
from nats.js.api import (
    ConsumerConfig,
    DiscardPolicy,
    Header,
    PriorityPolicy,
    RetentionPolicy,
    StreamConfig,
    SubjectTransform,
)
from nats.js.errors import NotFoundError

from ppgmon import EngineSettings
from ppgmon_drivers.frames import Kind
from ppgmon_services.config.cluster import Cluster
from ppgmon_services.errors import ForbiddenError, UnavailableError
from ppgmon_services.times import HOUR_S, MINUTE_S

log = logging.getLogger(__name__)

VERSION = 1
FRAMES, RESULTS, SITE = "frames", "results", "site"
"""The streams. The last is on each site's leaf node."""
GROUP = "engines"
ENGINES_SUBJECT = "ppgmon.engines"
ALL_RESULTS = "ppgmon.results.*"
SITE_STORED, SITE_REPORT = "ppgmon.site.stored", "ppgmon.site.report"
HELLO, BATCH = "hello", "batch1"
"""The last tokens of what a gateway stores. A hello holds its own version."""
PROBE, FORGET = "probe", "forget"
"""The last tokens of the two messages among the frames that are not frames."""
REPLACING = {Header.ROLLUP.value: "sub"}
"""With these headers, a message is the only one that its subject keeps."""
MAX_IN_HAND = 256
"""Frames that an engine may hold of one partition."""

_OLDEST_SERVER = 2, 11  # the first with pinned consumers
_REPEATS_DROPPED_S = 2 * MINUTE_S
_RESULTS_SHARE = 0.1  # of waveform_gb; results only wait while the hub is away
# Redelivery must fall due before the pin moves, or the next engine would get newer frames first.
_ACK_SHARE = 0.6


class OtherHubError(UnavailableError):
    """A second hub would take the first one's results, and discard them."""


@dataclass(frozen=True, slots=True)
class Plan:
    """The hub's choices. They are kept with the stream, so that no engine can differ."""

    hub_id: str
    stream_id: str
    partitions: int
    takeover_s: float
    keep_s: float
    engine: EngineSettings

    @property
    def ack_wait_s(self) -> float:
        return self.takeover_s * _ACK_SHARE

    @property
    def beat_s(self) -> float:
        """How often an engine renews its pins and says that it lives."""
        return self.takeover_s / 10


def slot_s(kind: Kind) -> float:
    """A stream is ordered by arrival. Sample time is in the subject, in slots this long."""
    return 5 * MINUTE_S if kind in (Kind.PPG, Kind.INTERVAL_MS) else HOUR_S


def slot_of(kind: Kind, time_s: float) -> int:
    return math.floor(time_s / slot_s(kind))


def inbound(key: str, kind: str, last: int | str) -> str:
    """The server puts the partition before the key."""
    return f"ppgmon.in.{key}.{kind}.{last}"


def stored(key: str, kind: str = "*", slot: int | str = "*") -> str:
    return f"ppgmon.frames.*.{key}.{kind}.{slot}"


def probe_subject(partition: int | str) -> str:
    return f"ppgmon.frames.{partition}.{PROBE}"


def results_subject(partition: int) -> str:
    return f"ppgmon.results.{partition}"


def state_subject(partition: int | str) -> str:
    return f"ppgmon.state.{partition}"


def consumer_name(partition: int) -> str:
    return f"partition-{partition}"


def require_own(site: str, name: str) -> None:
    """A site's gateways and devices bear its name, so that it cannot pose as another's."""
    if not name.startswith(f"{site}-"):
        raise ForbiddenError(f"'{name}' is not a name of the site {site}: start it with '{site}-'")


def require_recent(server: ServerVersion) -> None:
    if (server.major, server.minor) < _OLDEST_SERVER:
        oldest = ".".join(map(str, _OLDEST_SERVER))
        raise UnavailableError(f"NATS is {server.major}.{server.minor}; install {oldest} or later")


async def read_plan(jetstream: JetStreamContext) -> Plan:
    metadata = (await jetstream.stream_info(FRAMES)).config.metadata or {}
    if metadata.get("version") != str(VERSION):
        raise UnavailableError(f"the stream '{FRAMES}' is not in layout {VERSION}; upgrade ppgmon")
    given = json.loads(metadata["plan"])
    return Plan(**given | {"engine": EngineSettings(**given["engine"])})


async def lay_out(
    jetstream: JetStreamContext,
    hub_id: str,
    cluster: Cluster,
    engine: EngineSettings,
    keep_s: float,
) -> Plan:
    """Make the streams and the engines' consumers, or bring them up to date."""
    plan = Plan(
        hub_id, secrets.token_hex(8), cluster.partitions, cluster.takeover_s, keep_s, engine
    )
    try:
        found = await read_plan(jetstream)
    except NotFoundError:
        pass
    else:
        if found.hub_id != hub_id:
            raise OtherHubError(
                "they belong to a hub with another data folder; use that folder, or, if it is "
                "lost for good, empty the servers' stores"
            )
        if found.partitions != plan.partitions:
            log.error(
                "cluster.partitions is %d, but the stream was made with %d and keeps those",
                plan.partitions,
                found.partitions,
            )
        plan = replace(plan, stream_id=found.stream_id, partitions=found.partitions)
    for config in (_results_stream(cluster), _frames_stream(cluster, plan)):
        await put_stream(jetstream, config)
    for partition in range(plan.partitions):
        await jetstream.add_consumer(FRAMES, _partition_consumer(partition, plan))
    return plan


async def put_stream(jetstream: JetStreamContext, config: StreamConfig) -> None:
    try:
        await jetstream.update_stream(config)
    except NotFoundError:
        await jetstream.add_stream(config)


def site_stream(limit_bytes: int) -> StreamConfig:
    """Full, it refuses; the gateways' own spools then hold the rest, and count what they drop."""
    return StreamConfig(
        name=SITE,
        subjects=[f"{SITE_STORED}.>"],
        retention=RetentionPolicy.WORK_QUEUE,
        max_bytes=limit_bytes,
        discard=DiscardPolicy.NEW,
        duplicate_window=_REPEATS_DROPPED_S,
    )


def _frames_stream(cluster: Cluster, plan: Plan) -> StreamConfig:
    any_inbound = inbound("*", "*", "*")
    tokens = f"partition({plan.partitions},1)", "wildcard(1)", "wildcard(2)", "wildcard(3)"
    partitioned = ".".join("{{" + token + "}}" for token in tokens)
    return StreamConfig(
        name=FRAMES,
        subjects=[any_inbound, probe_subject("*")],
        subject_transform=SubjectTransform(any_inbound, f"ppgmon.frames.{partitioned}"),
        max_age=plan.keep_s,
        max_bytes=round(cluster.waveform_gb * 1e9),
        num_replicas=cluster.replicas,
        duplicate_window=_REPEATS_DROPPED_S,
        allow_direct=True,
        allow_rollup_hdrs=True,
        metadata={"version": str(VERSION), "plan": json.dumps(asdict(plan))},
    )


def _results_stream(cluster: Cluster) -> StreamConfig:
    """It also holds each partition's state, so that one can be made a condition of the other."""
    return StreamConfig(
        name=RESULTS,
        subjects=[ALL_RESULTS, state_subject("*")],
        retention=RetentionPolicy.WORK_QUEUE,
        max_bytes=round(cluster.waveform_gb * 1e9 * _RESULTS_SHARE),
        discard=DiscardPolicy.NEW,
        num_replicas=cluster.replicas,
        duplicate_window=_REPEATS_DROPPED_S,
        allow_rollup_hdrs=True,
    )


def _partition_consumer(partition: int, plan: Plan) -> ConsumerConfig:
    return ConsumerConfig(
        durable_name=consumer_name(partition),
        filter_subject=f"ppgmon.frames.{partition}.>",
        ack_wait=plan.ack_wait_s,
        max_ack_pending=MAX_IN_HAND,
        priority_groups=[GROUP],
        priority_policy=PriorityPolicy.PINNED,
        priority_timeout=plan.takeover_s,
    )
