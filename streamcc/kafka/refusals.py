"""The errors that brokers answer with: which of them pass, and how to say the others."""

from aiokafka import errors

from streamcc.core.errors import BrokerError

UNAUTHORISED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class NotAuthorisedError(BrokerError):
    """The cluster's ACLs lack a right, which the message names."""


class NotYetError(errors.KafkaError):  # type: ignore[misc]
    """An answer that is no failure, but of no use yet."""

    retriable = True


def lacking(right: str) -> str:
    """`right` is in the words of an ACL, such as "Read on topic items"."""
    return f"not authorised: this user lacks the right {right}"


def passes(error: Exception) -> bool:
    """Whether the same request may succeed in a moment."""
    return getattr(error, "retriable", False) or isinstance(error, errors.ConcurrentTransactions)


def explain(error: Exception) -> str:
    """One of aiokafka's errors, for people."""
    if isinstance(error, errors.BrokerResponseError):
        return ": ".join([error.message.lower().replace("_", " "), *map(str, error.args)])
    return "; ".join(map(str, error.args)) or str(error)


def check(code: int, *detail: str) -> None:
    """Raise the error that a response's code stands for."""
    if code in errors.kafka_errors and code:
        raise errors.for_code(code)(*detail)
    if code:
        raise errors.KafkaError(f"Kafka's error {code}", *detail)
