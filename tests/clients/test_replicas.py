"""Gateways that share a bucket on a real S3 server."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import boto3  # type: ignore[import-untyped]
import pytest

from conftest import Replay
from support import eventually, fetch, free_address, gateway_before, running

PACKAGE = "/v1/newtonsoft.json/13.0.3/nupkg"


def s3(endpoint: str) -> Any:
    return boto3.client(
        "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="test", aws_secret_access_key="test"
    )


@pytest.fixture
def settings() -> Iterator[dict[str, str]]:
    address = free_address()
    with running("moto_server", "--host", "127.0.0.1", "--port", address.split(":")[1]):
        eventually(lambda: fetch(f"http://{address}/"))
        s3(f"http://{address}").create_bucket(Bucket="shared")
        yield {
            "NUGET_GATEWAY__STORE__URL": "s3://shared/prefix",
            "NUGET_GATEWAY__STORE__TIMEOUT": "30s",
            "AWS_ENDPOINT_URL": f"http://{address}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
        }


def download_through_first_replica(replay: Replay, folder: Path, settings: dict[str, str]) -> bytes:
    with gateway_before(replay.index, folder, settings) as first:
        package = fetch(first.url + PACKAGE)
        eventually(lambda: first.metric("bucket_transfers_total", "upload") == 2)
        assert first.metric("upstream_requests_total", '"package"') == 1
    return package


def test_two_replicas_fetch_a_package_once(replay: Replay, settings: dict[str, str], tmp_path: Path) -> None:
    package = download_through_first_replica(replay, tmp_path / "first", settings)
    with gateway_before(replay.index, tmp_path / "second", settings) as second:
        assert fetch(second.url + PACKAGE) == package
        assert second.metric("upstream_requests_total") == 0


def test_a_damaged_object_is_not_served(replay: Replay, settings: dict[str, str], tmp_path: Path) -> None:
    package = download_through_first_replica(replay, tmp_path / "first", settings)
    entry = max((tmp_path / "first").rglob("*.entry"), key=lambda path: path.stat().st_size)
    damaged = bytearray(entry.read_bytes())
    damaged[1000] ^= 1
    key = f"prefix/{entry.relative_to(tmp_path / 'first')}"
    s3(settings["AWS_ENDPOINT_URL"]).put_object(Bucket="shared", Key=key, Body=bytes(damaged))
    with gateway_before(replay.index, tmp_path / "second", settings) as second:
        assert fetch(second.url + PACKAGE) == package
        assert second.metric("store_errors_total", 'operation="read",tier="bucket"') == 1
