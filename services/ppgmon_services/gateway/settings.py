"""A gateway's configuration file."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, HttpUrl, SecretStr, field_validator

from ppgmon.errors import InputError
from ppgmon_services.config.devices import DeviceTable, distinct
from ppgmon_services.config.section import Section
from ppgmon_services.config.toml_file import read_toml, validated
from ppgmon_services.gateway.messages import MAX_DEVICES
from ppgmon_services.names import Id

TOKEN_VARIABLE = "PPGMON_GATEWAY_TOKEN"


class GatewaySettings(Section):
    name: Id
    url: HttpUrl
    token: SecretStr
    data_dir: Path = Path("ppgmon-gateway")
    spool_mb: float = Field(default=500, gt=0)
    ca_file: Path | None = None
    """The certificate to trust, for a service behind a private authority."""
    devices: Annotated[tuple[DeviceTable, ...], AfterValidator(distinct)] = Field(
        default=(), max_length=MAX_DEVICES
    )

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr) -> SecretStr:
        text = token.get_secret_value().strip()
        if not (text and text.isascii() and text.isprintable()):
            raise ValueError("it is empty, or holds characters that no token has")
        return SecretStr(text)

    @property
    def socket_url(self) -> str:
        return f"ws{str(self.url).removeprefix('http').rstrip('/')}/api/v1/gateway"


def load_gateway_settings(path: Path) -> GatewaySettings:
    given = read_toml(path)
    if token := os.environ.get(TOKEN_VARIABLE):
        given["token"] = token
    if "token" not in given:
        raise InputError(
            f"{path} has no token: add one of the device role, or set {TOKEN_VARIABLE}"
        )
    return validated(GatewaySettings, given, path)
