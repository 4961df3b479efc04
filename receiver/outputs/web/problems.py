"""Finds which setting a config's refusal is about, so that a page can show it at that field."""

import re
from collections.abc import Sequence

from aiohttp import web

from receiver.outputs.web.replies import refusal

_PLACE = re.compile(r"\[?([a-z_]+(?:\[\d+\]|\.\w+)*)\]?: (.*)", re.DOTALL)
_LIMIT = re.compile(r"expected .*number ([<>])(=?) (\S+)$")


def refused_setting(cause: str, changed: Sequence[str]) -> web.HTTPError:
    """Return the refusal of a change to these keys. An entry's field is such as `alert[0].name`."""
    place, text = found.groups() if (found := _PLACE.match(cause)) else ("", cause)
    field = re.sub(r"(\.\w+)(\[\d+\])+$", r"\1", place)
    if not (field in changed or "[" in field):
        named = [key for key in changed if key.partition(".")[2] in text and "." in key]
        near = [key for key in changed if place and key.startswith(place.partition(".")[0])]
        field = next(iter([*named, *near, *changed]), "")
    if limit := _LIMIT.match(text):
        code = "too_low" if limit[1] == ">" else "too_high"
        return refusal(cause, code, field=field, limit=float(limit[3]), inclusive=bool(limit[2]))
    code = "missing" if text.startswith("missing key") else "invalid"
    return refusal(cause, code, field=field, detail=text.removeprefix("cannot tune: ")[:500])
