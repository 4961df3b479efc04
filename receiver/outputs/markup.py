"""XML in which any text stays text."""

import re
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, SubElement, tostring

_FORBIDDEN = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def legal(text: str) -> str:
    """Replace the characters that XML 1.0 cannot hold, even escaped."""
    return _FORBIDDEN.sub("\ufffd", text)


def child(parent: Element, tag: str, text: object = "", /, **attributes: object) -> Element:
    """Add an element, and return it."""
    element = SubElement(parent, tag, {key: legal(str(value)) for key, value in attributes.items()})
    element.text = legal(str(text))
    return element


def document(root: Element) -> bytes:
    """Return ASCII with no declaration, which every reader takes as UTF-8."""
    return tostring(root, "us-ascii", xml_declaration=False)


def timestamp(time_ns: int) -> str:
    """Return ISO 8601, to the millisecond."""
    moment = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=time_ns // 10**6)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
