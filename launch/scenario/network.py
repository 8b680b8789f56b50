"""The table that opens a run to nodes started elsewhere."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from ...bus.zeromq.addresses import host_of, is_endpoint, is_local
from .base import Mistake, Period, Table


def _endpoint(text: str) -> str:
    if not is_endpoint(text):
        raise ValueError(f"'{text}' is no endpoint; write it as tcp://127.0.0.1:5600 or ipc://PATH")
    if host_of(text) in ("0.0.0.0", "[::]"):
        raise ValueError("others connect to this endpoint too, so give the machine's own address")
    return text


def _key(text: str) -> str:
    if not re.fullmatch(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}", text):
        raise ValueError("a public key is 40 characters of Z85, as `trackbus keys` prints it")
    return text


Endpoint = Annotated[str, AfterValidator(_endpoint)]
PublicKey = Annotated[str, AfterValidator(_key)]


class Network(Table):
    """The table `network`: where nodes meet, and who may join."""

    control: Endpoint
    endpoints: dict[str, Endpoint] = Field(default_factory=dict)
    launcher_key: PublicKey | None = None
    allowed_keys: list[PublicKey] = Field(default_factory=list)
    insecure: bool = False
    wait: Period = 300.0

    @model_validator(mode="after")
    def _check(self) -> "Network":
        self.only_with(self.launcher_key is not None, "with `launcher_key`", "allowed_keys")
        self.only_with(self.launcher_key is None, "without keys", "insecure")
        listed = {"control": self.control} | {
            f"endpoints.{n}": e for n, e in self.endpoints.items()
        }
        for key, endpoint in listed.items():
            if not (is_local(endpoint) or self.launcher_key or self.insecure):
                raise Mistake(
                    key,
                    f"{endpoint} can be reached from other machines; list `launcher_key` and "
                    "`allowed_keys` (see `trackbus keys`), or state insecure = true",
                )
            if list(listed.values()).count(endpoint) > 1:
                raise Mistake(key, f"{endpoint} is listed twice")
        return self
