"""Tells people what newly failed in a study and what recovered, through Prefect's notification blocks.

What each address has been told is an artifact on the Prefect server. It is not kept in the lake, since
a lake that cannot be reached is one of the things to tell.
"""

import ephyslake.flows.scheduling.telemetry  # noqa: F401

# isort: split
import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from prefect import get_client
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block
from prefect.blocks.notifications import (
    AppriseNotificationBlock,
    CustomWebhookNotificationBlock,
    SlackWebhook,
)
from prefect.client.schemas.actions import ArtifactCreate
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.sorting import ArtifactSort
from pydantic import SecretStr

from ephyslake.flows.execution.runs import Outcome
from ephyslake.flows.scheduling.addresses import SAVED_BLOCK, with_secrets
from ephyslake.store.catalog.documents import digest
from ephyslake.store.errors import UsageError, counted, listing

# The cause of each failure, by step and item.
Failures = Mapping[tuple[str, str], str]

_WHOLE_RUN = ("the run", "")
_AT_START = "EPHYSLAKE_NOTIFY_AT_START"
_MOST_CAUSES = 15


def block_for(address: str) -> Any:
    """The notification block that sends to an address of `notify`."""
    from apprise import Apprise

    url, block = with_secrets(address), None
    if SAVED_BLOCK.fullmatch(url):
        try:
            block = Block.load(url)
        except ValueError:
            raise UsageError(f"notify: the Prefect server has no block {url}; save it there first") from None
    elif urlsplit(url).hostname in ("hooks.slack.com", "hooks.slack-gov.com"):
        block = SlackWebhook(url=SecretStr(url))
    elif url.startswith(("http://", "https://")):
        message = {"subject": "{{subject}}", "text": "{{body}}"}
        block = CustomWebhookNotificationBlock(
            name="ephyslake", url=url, json_data=message, headers=None, cookies=None
        )
    elif Apprise.instantiate(url):
        if url.startswith("mailto") and "format=" not in url:  # as HTML, a file's name could be markup
            url += f"{'&' if '?' in url else '?'}format=text"
        block = AppriseNotificationBlock(url=SecretStr(url))
    if not isinstance(block, NotificationBlock):
        raise UsageError(f"notify: {_shown(address)} is no webhook, Apprise URL or notification block")
    return block


def prepare(addresses: Sequence[str]) -> None:
    """Check a starting schedule's addresses, and keep them for any run that cannot read the study file."""
    for address in addresses:
        block_for(address)
    os.environ[_AT_START] = json.dumps(list(addresses))


def addresses_at_start() -> list[str]:
    return list(json.loads(os.environ.get(_AT_START, "[]")))


def tell(
    study: Path,
    addresses: Iterable[str],
    logger: logging.Logger | logging.LoggerAdapter[logging.Logger],
    outcomes: Sequence[Outcome] = (),
    stopped_by: str = "",
) -> None:
    """Send each address what has changed since it was last told.

    `stopped_by` is the cause of a run that did not reach its end. An address that cannot be reached is
    logged, and tried again after the next run.
    """
    for address in addresses:
        try:
            key = f"ephyslake-told-{digest([str(study.resolve()), address])[:12]}"
            told = _read_told(key)
            failing = _failing(told, outcomes, stopped_by)
            if failing.keys() != told.keys():
                subject, body = _message(study, told, failing)
                block = block_for(address)
                with block.raise_on_failure():
                    block.notify(body, subject)
                _write_told(key, failing, study)
        except Exception as error:  # its text may hold the address's secrets
            cause = str(error) if isinstance(error, UsageError) else type(error).__name__
            logger.error("%s", f"{_shown(address)} could not be notified: {cause}")


def _failing(told: Failures, outcomes: Sequence[Outcome], stopped_by: str) -> Failures:
    """What fails now. An item that was not tried again has not recovered."""
    failed = {(o.step, o.recording): o.message for o in outcomes if o.status == "failed"}
    if stopped_by:
        return {**told, _WHOLE_RUN: stopped_by}
    waiting = {(o.step, o.recording) for o in outcomes if o.code == "still_changing"}
    return {item: cause for item, cause in told.items() if item in waiting} | failed


def _message(study: Path, told: Failures, failing: Failures) -> tuple[str, str]:
    """The subject and the body of a notification."""
    new = {item: cause for item, cause in failing.items() if item not in told}
    recovered = [" ".join(item).strip() for item in told if item not in failing]
    by_cause: dict[tuple[str, str], list[str]] = {}
    for (step, item), cause in new.items():
        by_cause.setdefault((step, cause), []).append(item)
    lines = [f"Study: {study}"]
    for (step, cause), items in list(by_cause.items())[:_MOST_CAUSES]:
        what = f"{step} {listing(items, 8)}" if any(items) else step
        lines.append(f"Failed: {what}: {cause}")
    if len(by_cause) > _MOST_CAUSES:
        lines.append(f"... and {len(by_cause) - _MOST_CAUSES} more causes; see the run's log")
    if recovered:
        lines.append(f"Recovered: {listing(recovered, 20)}")
    if earlier := len(failing) - len(new):
        lines.append(f"Still failing, as reported before: {counted(earlier, 'item')}")
    news = [f"{len(new)} newly failed"] if new else []
    if recovered:
        news.append(f"{len(recovered)} recovered" if failing else "all recovered")
    return f"ephyslake {study.resolve().parent.name}/{study.name}: {', '.join(news)}", "\n".join(lines)


def _read_told(key: str) -> Failures:
    with get_client(sync_client=True) as client:
        wanted = ArtifactFilter.model_validate({"key": {"any_": [key]}})
        latest = client.read_artifacts(artifact_filter=wanted, sort=ArtifactSort.CREATED_DESC, limit=1)
    rows = json.loads(str(latest[0].data)) if latest else []
    return {(row["step"], row["item"]): row["cause"] for row in rows}


def _write_told(key: str, failing: Failures, study: Path) -> None:
    rows = [{"step": step, "item": item, "cause": cause} for (step, item), cause in failing.items()]
    about = f"The failures of {study.name} that one address has been told of."
    with get_client(sync_client=True) as client:
        client.create_artifact(
            ArtifactCreate(key=key, type="table", data=json.dumps(rows), description=about)
        )


def _shown(address: str) -> str:
    """An address for a log: only its scheme and host, since the rest may be a secret."""
    scheme, separator, rest = address.partition("://")
    return f"{scheme}://{rest.split('/')[0].split('?')[0].rpartition('@')[2]}" if separator else address
