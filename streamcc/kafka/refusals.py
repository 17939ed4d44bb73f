"""The errors that brokers answer with: which of them pass, and how to say the others."""

from aiokafka import errors

from streamcc.core.errors import BrokerError

UNAUTHORISED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)

_ALSO_PASSING = {
    9: "replica not available",
    13: "network exception",
    51: "concurrent transactions",
    72: "listener not found",
    74: "fenced leader epoch",
    75: "unknown leader epoch",
    78: "offset not available",
    88: "unstable offset commit",
    89: "throttling quota exceeded",
    100: "unknown topic id",
    103: "inconsistent topic id",
}
"""Codes that Kafka's own client retries, and that aiokafka lacks or takes for final. The others of that kind
answer requests that we never make, or say that a batch is corrupt, which it would be again."""


class NotAuthorisedError(BrokerError):
    """The cluster's ACLs lack a right, which the message names."""


class NotYetError(errors.KafkaError):  # type: ignore[misc]
    """An answer of no use yet. The same request may succeed in a moment."""

    retriable = True


def lacking(right: str) -> str:
    """`right` is in the words of an ACL, such as "Read on topic items"."""
    return f"not authorised: this user lacks the right {right}"


def explain(error: Exception) -> str:
    """One of aiokafka's errors, for people."""
    if isinstance(error, errors.BrokerResponseError):
        return ": ".join([error.message.lower().replace("_", " "), *map(str, error.args)])
    return "; ".join(map(str, error.args)) or str(error)


def check(code: int, *detail: str) -> None:
    """Raise the error that a response's code stands for."""
    if code in _ALSO_PASSING:
        raise NotYetError(_ALSO_PASSING[code], *detail)
    if code in errors.kafka_errors and code:
        raise errors.for_code(code)(*detail)
    if code:
        raise errors.KafkaError(f"Kafka's error {code}", *detail)
