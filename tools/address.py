"""Showing a station's address to a phone."""

from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from receiver.config import Config


def show_address(config: "Config", out: TextIO) -> None:
    """Print a QR code of the likeliest address, and then each of them."""
    import segno

    from receiver.outputs.web.address import phone_urls

    assert config.web
    urls = phone_urls(config.web, "hunt" * config.moves)
    segno.make(urls[0], micro=False).terminal(out, compact=True)
    print(*urls, sep="\n", file=out)
