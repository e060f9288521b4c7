"""Registering webhooks."""

import time

from litestar import delete, get, post
from litestar.params import FromPath, JSONBody

from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import NewWebhook, WebhookAnswer, WebhookList
from hailgrid_service.api.bodies import WebhookBody
from hailgrid_service.problems import Problem
from hailgrid_service.records.webhooks import add_webhook, delete_webhook, list_webhooks
from hailgrid_service.webhooks.guard import check_url


@post("/v1/webhooks", **allow("admin", also=(409,)))
async def register_webhook(request: Call, data: JSONBody[WebhookBody]) -> NewWebhook:
    """Have every trip from now on delivered to a URL, as a Standard Webhook."""
    await check_url(data.url, request.service.options.webhooks_to_private)
    return NewWebhook(*await request.service.database.write(add_webhook, data.url, time.time()))


@get("/v1/webhooks", **allow("admin"))
async def show_webhooks(request: Call) -> WebhookList:
    """Every webhook, with what it is owed and its last error."""
    return WebhookList(
        [WebhookAnswer(**row) for row in await request.service.database.read(list_webhooks)], None
    )


@delete("/v1/webhooks/{webhook_id:str}", **allow("admin", also=(404,)))
async def remove_webhook(request: Call, webhook_id: FromPath[str]) -> None:
    """Stop a webhook, and drop what it is owed."""
    if not (webhook_id.isprintable() and await request.service.database.write(delete_webhook, webhook_id)):
        raise Problem(404, "unknown_webhook", "there is no webhook with this id")
