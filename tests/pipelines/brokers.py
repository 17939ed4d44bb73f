"""Clusters as companies run them, on loopback: three brokers, and one with ACLs and client certificates."""

import asyncio
import secrets
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.admin import CreateAclsRequest, DescribeAclsRequest
from aiokafka.protocol.metadata import MetadataRequest

from deploy.broker import HOST, Broker, free_ports
from tests.kafka.support import eventually

USERS = [f"user{number}" for number in range(200)]
# Constants of Kafka's protocol.
RESOURCES = {"topic": 2, "group": 3, "transactional id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Delete": 6, "Describe": 8, "DescribeConfigs": 10}
LITERAL, PREFIXED, ALLOW = 3, 4, 3


def ask(broker, request):
    """On the plain listener, and without streamcc's client."""

    async def work():
        connection = await create_conn(HOST, int(broker.address.rpartition(":")[2]))
        try:
            return await connection.send(request)
        finally:
            connection.close()

    return asyncio.run(work())


def partitions(broker, topic):
    """The leader and the replicas of each, as node ids."""
    found = ask(broker, MetadataRequest([topic], allow_auto_topic_creation=False)).topics[0][-1]
    return [(leader, replicas) for _, _, leader, replicas, *_ in found]


class Trio(dict):
    """Three brokers by node id, with Kafka's own timeouts. Each is a controller too."""

    def __init__(self, folder):
        ports, cluster_id = free_ports(6), secrets.token_urlsafe(16)
        shared = {
            "controller.quorum.voters": ",".join(f"{node}@{HOST}:{ports[node + 2]}" for node in (1, 2, 3)),
            "default.replication.factor": "3",
            "min.insync.replicas": "2",
            "offsets.topic.replication.factor": "3",
            "transaction.state.log.replication.factor": "3",
            "transaction.state.log.min.isr": "2",
        }
        for node in 1, 2, 3:
            self[node] = Broker(
                folder / str(node),
                port=ports[node - 1],
                controller_port=ports[node + 2],
                changes=shared | {"node.id": str(node)},
                cluster_id=cluster_id,
            )

    def mend(self):
        """Wake or start every broker, and wait until each counts three."""
        for broker in self.values():
            broker.send_signal(signal.SIGCONT)
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(Broker.start, self.values()))

        def whole():
            with suppress(OSError, errors.KafkaError):
                return all(len(ask(each, MetadataRequest([])).brokers) == 3 for each in self.values())

        eventually(whole)

    def kill(self):
        for broker in self.values():
            broker.kill()


def certificate(folder, name, password=None):
    """The files of a self-signed certificate and its key."""
    files = folder / f"{name}.pem", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-passout", f"pass:{password}"] if password else ["-nodes"]
    subprocess.run([*command, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    return files


@contextmanager
def guarded_broker(folder, trusted):
    """Its SASL listener knows `USERS`, and its SSL one wants the certificate `trusted`.

    They have no rights until `grant` gives them some. The plain listener has all.
    """
    logins = " ".join(f'user_{user}="{Broker.password}"' for user in USERS)
    changes = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(trusted),
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {logins};"
        ),
    }
    broker = Broker(folder, secure=True, changes=changes)
    broker.start()
    try:
        yield broker
    finally:
        broker.kill()


def grant(broker, user, rights):
    """Each right is an operation, a kind of resource, and its name or a prefix with `*`."""
    for operation, resource, name in rights:
        pattern = PREFIXED if name.endswith("*") else LITERAL
        acl = (
            RESOURCES[resource],
            name.rstrip("*"),
            pattern,
            f"User:{user}",
            "*",
            OPERATIONS[operation],
            ALLOW,
        )
        assert ask(broker, CreateAclsRequest(*acl)).creation_responses[0][0] == 0
        eventually(lambda acl=acl: ask(broker, DescribeAclsRequest(*acl)).resources)
