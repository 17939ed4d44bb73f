"""A loopback stand-in for a schema registry, and records written by confluent-kafka's own serialisers.

It has the routes that those serialisers and streamcc ask for. The fixture is `registry`.
"""

import json
import subprocess
import sys
import tempfile
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

from tests.kafka.support import Message


class RegistryStandIn:
    """`failures` are used up before it answers again: HTTP statuses, "hang up" or "silence".

    While `down`, it answers 503. With `authorization`, it wants that header. `asked` lists the paths read.
    """

    def __init__(self, tls=None):
        self.schemas, self.subjects = [], {}
        self.failures, self.asked = [], []
        self.down, self.authorization = False, None
        self.closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _StandInHandler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closed.set()
        self._server.shutdown()
        self._server.server_close()

    def register(self, subject, schema, schemaType="AVRO", references=(), **_):
        """Returns what a registry says of that version."""
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        entry |= {"schemaType": schemaType} if schemaType != "AVRO" else {}
        entry |= {"references": list(references)} if references else {}
        if entry not in self.schemas:
            self.schemas.append(entry)
        number, versions = self.schemas.index(entry) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return self._version(subject, versions.index(number) + 1)

    def frame(self, *schema, **options):
        """Registers a schema, and returns the bytes that name it."""
        return b"\0" + self.register(*schema, **options)["id"].to_bytes(4)

    def answer(self, path):
        match [unquote(step) for step in path.strip("/").split("/")]:
            case ["schemas", "ids" | "guids" as kind, name]:
                number = int(name) if kind == "ids" else uuid.UUID(name).int
                if 0 < number <= len(self.schemas):
                    return 200, self.schemas[number - 1]
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject, "versions", version]:
                if 0 < int(version) <= len(self.subjects.get(subject, ())):
                    return 200, self._version(subject, int(version))
                return 404, {"error_code": 40401, "message": "Subject not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _version(self, subject, version):
        number = self.subjects[subject][version - 1]
        names = {"subject": subject, "version": version, "id": number, "guid": str(uuid.UUID(int=number))}
        return self.schemas[number - 1] | names


class _StandInHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        registry.asked.append(url.path)
        failure = registry.failures.pop(0) if registry.failures else 503 if registry.down else None
        if failure == "silence":
            registry.closed.wait()
        elif isinstance(failure, int):
            self._send(failure, {"message": str(self.headers)})  # as some proxies' error pages do
        elif failure is None and self.headers["Authorization"] != registry.authorization:
            self._send(401, {"error_code": 401, "message": str(self.headers)})
        elif failure is None:
            status, body = registry.answer(url.path)
            if body.get("schemaType") == "PROTOBUF" and parse_qs(url.query).get("format") != ["serialized"]:
                body = body | {"schema": "// Confluent's registry gives text, unless it is asked not to."}
            self._send(status, body)

    def do_POST(self):
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._send(200, self.server.registry.register(subject, **body))

    def _send(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


class ConfluentWriter:
    """Makes `Message`s with confluent-kafka, for any registry. `in_header` moves the schema's id to a header.

    Each of `avro`, `json` and `protobuf` returns a serialiser, for `message` to use.
    """

    def __init__(self, url, topic="items", in_header=False):
        from confluent_kafka import schema_registry

        self.client, self.topic = schema_registry.SchemaRegistryClient({"url": url}), topic
        self._options = {"subject.name.strategy": schema_registry.topic_subject_name_strategy}
        if in_header:
            self._options["schema.id.serializer"] = schema_registry.header_schema_id_serializer

    def avro(self, schema):
        from confluent_kafka.schema_registry.avro import AvroSerializer

        schema = json.dumps(schema) if isinstance(schema, dict | list | str) else schema
        return AvroSerializer(self.client, schema, conf=self._options)

    def json(self, schema):
        from confluent_kafka.schema_registry.json_schema import JSONSerializer

        return JSONSerializer(json.dumps({"title": "Item"} | schema), self.client, conf=self._options)

    def protobuf(self, message_class):
        from confluent_kafka.schema_registry.protobuf import ProtobufSerializer

        return ProtobufSerializer(message_class, self.client, self._options)

    def message(self, serialiser, value, key_serialiser=None, key=None):
        """A value of None makes a tombstone. Without a serialiser, the key must be bytes."""
        from confluent_kafka.serialization import MessageField, SerializationContext

        headers = []
        if key_serialiser:
            key = key_serialiser(key, SerializationContext(self.topic, MessageField.KEY, headers))
        value = serialiser(value, SerializationContext(self.topic, MessageField.VALUE, headers))
        return Message(value, key, tuple(headers))


def protobuf_classes(text, **imported):
    """The classes of a .proto file's messages, by name. It may import NAME.proto for each keyword."""
    from confluent_kafka.schema_registry.confluent.type import decimal_pb2
    from google.protobuf import descriptor_pb2, message_factory

    # Confluent's own types come only as Python modules, so protoc gets their descriptors.
    decimal = decimal_pb2.DESCRIPTOR.serialized_pb
    given = descriptor_pb2.FileDescriptorSet(file=[descriptor_pb2.FileDescriptorProto.FromString(decimal)])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_bytes(given.SerializeToString())
        for name, each in (imported | {"main": text}).items():
            Path(folder, f"{name}.proto").write_text(each)
        options = ["-I.", "--descriptor_set_in=in", "--include_imports", "-oout", "main.proto"]
        subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options], cwd=folder, check=True)
        files = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file
    return {name.rpartition(".")[2]: each for name, each in message_factory.GetMessages(files).items()}
