"""How to reach the brokers: from `STREAMCC_*` variables, or from the file that `STREAMCC_CONFIG` names."""

import os
import ssl
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamcc.core.errors import InputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="STREAMCC_", env_ignore_empty=True, extra="ignore", frozen=True, hide_input_in_errors=True
    )

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ssl_ca_file: FilePath | None = None
    ssl_cert_file: FilePath | None = None
    ssl_key_file: FilePath | None = None
    ssl_key_password: SecretStr = SecretStr("")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str = ""
    sasl_password: SecretStr = SecretStr("")
    schema_registry: str = Field(default="", repr=False)
    schema_registry_username: str = ""
    schema_registry_password: SecretStr = SecretStr("")
    schema_registry_token: SecretStr = SecretStr("")
    schema_registry_ca_file: FilePath | None = None
    schema_registry_cert_file: FilePath | None = None
    schema_registry_key_file: FilePath | None = None
    schema_registry_key_password: SecretStr = SecretStr("")
    timeout: float = Field(default=15, gt=0, le=86_400)
    """Seconds without an answer after which a broker counts as down."""
    replication_factor: int | None = Field(default=None, ge=1, le=32_767)
    """The copies of each topic that we create. By default, the broker's number."""

    @field_validator("security_protocol", "sasl_mechanism", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.upper()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse to ignore a setting: someone who names a CA expects encryption."""
        sasl = self.security_protocol.startswith("SASL")
        if sasl and not (self.sasl_username and self.sasl_password):
            raise ValueError("SASL needs STREAMCC_SASL_USERNAME and STREAMCC_SASL_PASSWORD")
        if not sasl and (self.sasl_username or self.sasl_password):
            raise ValueError("a user or password needs STREAMCC_SECURITY_PROTOCOL=SASL_SSL or SASL_PLAINTEXT")
        if not self.encrypted and (self.ssl_ca_file or self.ssl_cert_file):
            raise ValueError("a certificate needs STREAMCC_SECURITY_PROTOCOL=SSL or SASL_SSL")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("STREAMCC_SSL_KEY_FILE needs STREAMCC_SSL_CERT_FILE")
        return self

    @property
    def encrypted(self) -> bool:
        return self.security_protocol.endswith("SSL")

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments that every aiokafka client takes. They hold the password."""
        return {
            "client_id": "streamcc",
            # Later than our own deadline. A silent broker is given up as soon as its cluster drops it.
            "request_timeout_ms": int(self.timeout * 1000) + 1000,
            "security_protocol": self.security_protocol,
            "ssl_context": self.ssl_context("ssl") if self.encrypted else None,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password.get_secret_value(),
        }

    def ssl_context(self, group: Literal["ssl", "schema_registry"]) -> ssl.SSLContext:
        """From the certificates for the brokers, or those for the registry."""
        ca, cert, key = (getattr(self, f"{group}_{name}_file") for name in ("ca", "cert", "key"))
        prefix = f"STREAMCC_{group.upper()}"
        try:
            context = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise InputError(f"{prefix}_CA_FILE can't be read as PEM certificates: {error}") from None
        if cert:
            try:
                # Given no password at all, OpenSSL would prompt for one.
                context.load_cert_chain(cert, key, getattr(self, f"{group}_key_password").get_secret_value)
            except OSError as error:
                raise InputError(
                    f"{prefix}_CERT_FILE and {prefix}_KEY_FILE must be a PEM certificate and its key, "
                    f"with {prefix}_KEY_PASSWORD if the key is encrypted: {error}"
                ) from None
        return context


def load_settings() -> Settings:
    """The current settings. A variable wins over the same name in the file."""
    file = os.environ.get("STREAMCC_CONFIG") or None
    if file and not Path(file).is_file():
        raise InputError(f"STREAMCC_CONFIG names {file}, which is not a file")
    try:
        return Settings(_env_file=file)
    except (OSError, UnicodeError):
        raise InputError(f"STREAMCC_CONFIG names {file}, which can't be read as text") from None
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
    variable = "".join(f"STREAMCC_{str(name).upper()}: " for name in problem["loc"])
    raise InputError(variable + problem["msg"].removeprefix("Value error, "))
