"""The service's settings, read from SADDLED_* environment variables."""

import os
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    DirectoryPath,
    Field,
    SecretStr,
    TypeAdapter,
    ValidationError,
)
from pydantic import field_validator as validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from saddled.worker import machine

MIB, GIB, DAY = 2**20, 2**30, 86_400


class StartupError(Exception):
    """The process cannot start. The message is one line for the operator."""


def _split(text: object) -> object:
    if not isinstance(text, str):
        return text
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise ValueError("the list has no entries; unset the variable to turn it off")
    return items


def _data_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")) / "saddled"


Bytes = Annotated[int, Field(gt=0), BeforeValidator(TypeAdapter(ByteSize).validate_python)]
Seconds = Annotated[float, Field(gt=0, le=100 * 365 * DAY)]


class Limits(BaseModel):
    """The limits in force."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    max_body_bytes: Bytes = 256 * MIB
    """The size of a job's request, as sent and once decompressed."""
    max_upload_bytes: Bytes = GIB
    """The size of a matrix file as sent."""
    max_matrix_bytes: Bytes = 2 * GIB
    """The size of an uploaded matrix once it is decompressed and read."""
    max_depth: Annotated[int, Field(ge=8, le=128)] = 64
    """How deeply a request's objects and lists may nest."""
    max_dimension: Annotated[int, Field(gt=0)] = 20_000_000
    """The dimension of x and of y, and the rows and columns of any matrix."""
    max_job_memory_bytes: Bytes = 8 * GIB
    """The memory that one job may need."""
    max_time_limit: Seconds = DAY
    """The largest options.time_limit, in seconds."""
    max_check_seconds: Seconds = 300
    """How long reading and checking one body may take."""
    max_queued_jobs: Annotated[int, Field(gt=0)] = 100_000
    """How many jobs may wait at once, over all keys."""
    max_queued_jobs_per_key: Annotated[int, Field(gt=0)] | None = None
    """How many jobs of one key may wait. null: one of several keys may take as many places as it leaves free."""
    max_stored_bytes_per_key: Bytes | None = None
    """One key's jobs, matrices and reserved room. null: one of several keys may take as much as it leaves free."""
    max_open_jobs_per_key: Annotated[int, Field(gt=0)] = 64
    """How many jobs with oracles one key may have that have not ended."""
    max_answer_bytes_per_key: Bytes = GIB
    """The stored answers of those jobs together."""
    max_idle_seconds: Seconds = DAY
    """How long a query may stay unanswered before its job is cancelled."""
    max_sweep_jobs: Annotated[int, Field(gt=0, le=10_000)] = 10_000
    """The jobs of one sweep."""
    max_attempts: Annotated[int, Field(gt=0)] = 3
    """How often a job is started before the death of its process fails it."""
    retention_seconds: Seconds = 7 * DAY
    """How long a job is kept after it ends, and a matrix after its last upload or use."""


class Settings(BaseSettings, Limits):
    """Every setting. docs/operations.md describes them."""

    model_config = SettingsConfigDict(env_prefix="SADDLED_", env_ignore_empty=True, frozen=True)

    redis_url: SecretStr | None = None
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)] = ()
    allowed_hosts: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)] = ()
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    data_dir: Path = Field(default_factory=_data_home)
    store_memory_bytes: Bytes | None = None
    store_dir: DirectoryPath | None = None
    workers: Annotated[int, Field(ge=1, le=1024)] = Field(default_factory=machine.cores)
    blas_threads: Annotated[int, Field(ge=1)] = 1
    lease_seconds: Annotated[float, Field(ge=1, le=3600)] = 15
    park_seconds: Seconds = 60
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            try:
                parts = urlsplit(url.get_secret_value())
                valid = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
            except ValueError:  # its message may quote the password
                valid = False
            if not valid:
                raise ValueError("wanted redis://[:PASSWORD@]HOST[:PORT][/DB], rediss://... or unix:///PATH")
        return url

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise StartupError("SADDLED_REDIS_URL is not set; set it, or use 'saddled serve', which needs no Redis")
        return self.redis_url.get_secret_value()

    @property
    def shared(self) -> bool:
        """Whether there are several owners to keep from harming each other."""
        return len(self.api_keys) > 1

    @property
    def job_memory(self) -> int:
        """Beyond the container's quota a job would be killed, and tried again, where it should fail with the cause."""
        return min(self.max_job_memory_bytes, machine.memory())

    @property
    def limits(self) -> Limits:
        return Limits.model_validate({name: getattr(self, name) for name in Limits.model_fields})


def load_settings(**flags: object) -> Settings:
    """Read the environment. Command-line flags that are not None win over it."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        name = str(first["loc"][0])
        source = "--" + name.replace("_", "-") if name in given else "SADDLED_" + name.upper()
        raise StartupError(f"{source}: {first['msg'].removeprefix('Value error, ')}") from None
