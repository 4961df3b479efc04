"""The report as one HTML file, with its pictures inside it."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from receiver.calibrate.compare import Comparison
from tools.report.plots import Plots

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #ddd; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
.ranking tr:nth-child(2) { font-weight: 600; background: #eef6fc; }
img { max-width: 100%; }
h2 { margin: 2rem 0 .2rem; }
"""


def image(figure: Figure, description: str) -> str:
    """Return an element that holds the picture itself."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def render(comparison: Comparison) -> bytes:
    """Return the page."""
    best, nothing = comparison.ranking[0], comparison.nothing
    title = escape(f"Calibration of {comparison.station}")
    verdict = "No method beats doing nothing."
    if best is not nothing:
        verdict = (
            f"The best method is <b>{escape(best.name)}</b>. It takes the error from "
            f"{nothing.held_out.rms_deg:.2f} to {best.held_out.rms_deg:.3f} degrees RMS."
        )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1><p>{verdict} Errors are in "
        f"azimuth, on {len(comparison.sweep)} measured rows, each held out from the fit.</p>",
        '<table class="ranking"><tr><th>Method<th>Model<th class="number">RMS, degrees'
        '<th class="number">Worst',
    ]
    for entry in comparison.ranking:
        parts.append(
            f"<tr><td>{escape(entry.name)}<td>{escape(entry.calibration.description)}"
            f'<td class="number">{entry.held_out.rms_deg:.3f}'
            f'<td class="number">{entry.held_out.worst_deg:.2f}'
        )
    parts.append("</table>")
    for heading, caption, figure in Plots(comparison).figures():
        parts.append(f"<h2>{heading}</h2><p>{escape(caption)}</p>{image(figure, heading)}")
    if comparison.refusals:
        parts.append("<h2>Methods that do not apply</h2><table>")
        for name, reason in comparison.refusals.items():
            parts.append(f"<tr><td>{escape(name)}<td>{escape(reason)}")
        parts.append("</table>")
    return "\n".join([*parts, "</html>\n"]).encode(errors="replace")
