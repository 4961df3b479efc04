"""What the live pages draw. They ask again and again with plain requests.

iOS does not extend an accepted certificate to WebSockets. A page that asks only when it has drawn
also leaves no old picture waiting in a slow link's buffers.
"""

import time
from itertools import islice
from typing import Any

import msgspec
from aiohttp import web

from receiver.outputs.alerts.mishaps import Mishaps
from receiver.outputs.web.fleet import MapFeed
from receiver.outputs.web.replies import as_json, number
from receiver.outputs.web.view import View

_FRESH_S = 0.2


class Pictures:
    """Encodes each picture once for all pages."""

    def __init__(self, view: View, feed: MapFeed, mishaps: Mishaps) -> None:
        self._view, self._feed, self._mishaps = view, feed, mishaps
        self._picture, self._picture_s = msgspec.Raw(b"{}"), 0.0

    async def update(self, request: web.Request) -> web.Response:
        """Answer with the picture. With `row`, add the waterfall's rows from that one on."""
        view, selected = self._view, request.query.get("selected")
        update: dict[str, Any] = {"run": view.run, "picture": self._current()}
        if "row" in request.query:
            had = int(min(max(number(request, "row"), -1), view.row_count))
            fresh = islice(view.rows, max(len(view.rows) - (view.row_count - had), 0), None)
            update |= {
                "row": view.row_count,
                "rows": [msgspec.Raw(row) for row in fresh],
                "music": next((t.music for t in view.tracks if str(t.number) == selected), None),
                "history": view.history(time.monotonic()) if had < 0 else None,
            }
        return as_json(update)

    def _current(self) -> msgspec.Raw:
        now_s, view = time.monotonic(), self._view
        if now_s - self._picture_s > _FRESH_S:
            state, reason = view.health(now_s)
            picture: dict[str, Any] = {"state": state, "reason": reason, "status": view.status}
            picture |= {"signals": view.signals(now_s), "map": self._feed.snapshot(now_s)}
            picture |= {"alerts": list(view.alerts), "mishaps": self._mishaps.read()}
            picture |= {"announced": view.announced}
            self._picture, self._picture_s = msgspec.Raw(msgspec.json.encode(picture)), now_s
        return self._picture
