"""Why the first contact with a broker failed, which aiokafka's clients hide."""

import socket
import ssl

from aiokafka import errors

from streamcc.kafka.settings import Settings


def why_not(error: Exception, settings: Settings) -> str:
    protocol = f"is STREAMCC_SECURITY_PROTOCOL={settings.security_protocol} right for this port?"
    match error:
        case errors.SaslAuthenticationFailed():
            return f"wrong user name or password (SASL {settings.sasl_mechanism})"
        case errors.UnsupportedSaslMechanismError():
            return f"it doesn't offer STREAMCC_SASL_MECHANISM={settings.sasl_mechanism}"
        case errors.IllegalSaslStateError():
            return f"it doesn't use SASL; {protocol}"
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message}); check STREAMCC_SSL_CA_FILE"
        case TimeoutError() | errors.RequestTimedOutError():
            return f"no answer in {settings.timeout:g} s"
        case socket.gaierror() | UnicodeError():
            return "the host name is unknown"
        case ConnectionRefusedError():
            return "connection refused; is the broker running?"
        case ssl.SSLError() | ConnectionError() | errors.KafkaConnectionError():
            certificate = " Does it want a client certificate?" if settings.encrypted else ""
            if settings.ssl_cert_file:
                certificate = " Does it trust the certificate in STREAMCC_SSL_CERT_FILE?"
            return f"it hung up; {protocol}{certificate}"
        case _:
            return str(error)
