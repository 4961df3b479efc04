"""Showing a station's address to a phone."""

from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from receiver.config.outputs import Web


def show_address(spec: "Web", hunt: bool, out: TextIO) -> None:
    """Print a QR code of the likeliest address, and then each of them."""
    import segno

    from receiver.outputs.web.address import phone_urls

    urls = phone_urls(spec, "hunt" * hunt)
    segno.make(urls[0], micro=False).terminal(out, compact=True)
    print(*urls, sep="\n", file=out, flush=True)
