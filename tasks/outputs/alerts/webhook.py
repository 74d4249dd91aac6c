"""Posting each alert to the webhook once, in a form that Slack and Teams Workflows accept."""

import html
from collections.abc import Mapping
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from tailcast.core.errors import InputError
from tailcast.tasks.outputs.alerts.raising import describe, failure_alert, payloads
from tailcast.tasks.outputs.causes import causes
from tailcast.tasks.prices.sources import web
from tailcast.tasks.settings.sections import Alerts
from tailcast.warehouse import alerts
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store

_TIMEOUT_SECONDS = 10
# Slack allows one post a second, and Teams four.
_PACE_SECONDS = 1.0
# Teams refuses a message of 28 KB, and an alert's text stands in it three times.
_LONGEST_MESSAGE = 1500
_SLACK_HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")
# These refuse one message. Any other status is about the webhook, and holds for the rest too.
_BAD_MESSAGE = (400, 413, 422)


def body(alert: Mapping[str, Any], address: str) -> dict[str, Any]:
    """Return the alert's fields, `text` for Slack and an Adaptive Card for Teams."""
    alert = {**alert, "message": alert["message"][:_LONGEST_MESSAGE]}
    line = f"Tailcast, {describe(alert, ' ')}"
    # Slack reads <...> as a link or a mention, and gives `attachments` a meaning of its own.
    text = {"text": html.escape(line, quote=False)}
    if urlsplit(address).hostname in _SLACK_HOSTS:
        return text
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [
            {"type": "TextBlock", "weight": "Bolder", "text": alert["kind"].replace("_", " ")},
            # Unlike a TextBlock, a TextRun is not read as Markdown.
            {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]},
        ],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    return {**alert, **text, "type": "message", "attachments": [attachment | {"content": card}]}


def post(settings: Alerts, alert: Mapping[str, Any]) -> None:
    address = web.with_secrets(settings.webhook or "")
    request = partial(web.request, address, _TIMEOUT_SECONDS, payload=body(alert, address))
    web.with_retries(request, settings.retries)


def send_unrecorded(settings: Alerts, failure: Work) -> None:
    """Post a failure when the record of alerts is itself damaged, or the disk is full."""
    if settings.webhook:
        post(settings, payloads(alerts.unrecorded(failure_alert(*causes([failure]))))[0])


def send_alerts(store: Store, settings: Alerts) -> None:
    """Post what has not been delivered. An alert that is refused holds up no other.

    A crash between a post and its record repeats that one post; `alert_id` lets a receiver tell.
    """
    if not settings.webhook:
        return
    refusals = []
    with store.lock("webhook"):
        try:
            waiting = alerts.undelivered(alerts.read_alerts(store))
        except DamageError as error:
            send_unrecorded(settings, Work("alerts", None, message=str(error)))
            raise
        for index, (alert, known) in enumerate(
            zip(payloads(waiting), waiting["refusal"], strict=True)
        ):
            if index:
                web.pause(_PACE_SECONDS)
            try:
                post(settings, alert)
            except InputError as error:
                if not (isinstance(error, web.RefusedError) and error.status in _BAD_MESSAGE):
                    raise InputError(f"webhook: {error}") from None
                # It is tried again on later runs, but fails only this one.
                if not known:
                    refusals.append(f"status {error.status} {error.explanation}".strip())
                    alerts.record_delivery(store, alert["alert_id"], refusals[-1])
            else:
                alerts.record_delivery(store, alert["alert_id"])
    if refusals:
        raise InputError(
            f"webhook: it refused {len(refusals)} of {waiting.height} alerts ({refusals[0]}). The "
            "column refusal of the table alerts shows which."
        )
