"""Results as one HTML page, and as the tables in the docs."""

import re
from html import escape

import numpy as np
from matplotlib.figure import Figure

from tools.report.page import STYLE, image

_STYLE = """
.met { color: #17692f; } .missed { color: #b3261e; font-weight: 700; } .reported { color: #555; }
h3 { margin: 1.6rem 0 0; font-size: 1rem; } td { vertical-align: top; }
figure { display: inline-block; vertical-align: top; width: 27rem; max-width: 100%; margin: 0; }
figure.wide { width: 100%; } figcaption { font-size: .9rem; padding: .4rem 1rem .2rem 0; }
"""


def _text(text):
    return re.sub("`(.+?)`", r"<code>\1</code>", escape(text)).replace("\n", "<br>")


def _figure(one):
    named = one.x is not None and isinstance(one.x[0], str)
    wide = named and len(one.x) > 5
    figure = Figure((9, 3.8) if wide else (4.6, 2.6), layout="constrained")
    axes = figure.subplots()
    for (name, values), marker in zip(one.series.items(), "ox+^", strict=False):
        x, few = np.arange(len(values)) if one.x is None else one.x, len(values) < 30
        style = marker * (few or not one.lines) + "-" * one.lines
        axes.plot(x, values, style, label=name, markersize=5 if few else 2, linewidth=1)
    for limit in one.limits:
        axes.axhline(limit, color="#b3261e" if limit else "#888", linestyle="--", linewidth=0.8)
    axes.set(xlabel=one.x_label, ylabel=one.y_label, yscale="log" if one.log else "linear")
    axes.grid(alpha=0.25)
    axes.margins(x=0.3 if named and not wide else 0.04)
    axes.tick_params(axis="x", labelrotation=90 * wide)
    if len(one.series) > 1:
        axes.legend(fontsize=8)
    plot = image(figure, one.y_label) if one.series else ""
    kind = ' class="wide"' * wide
    return f"<figure{kind}><figcaption>{_text(one.text)}</figcaption>{plot}</figure>"


def page(sections, about):
    """Return the report. `sections` maps a title to its results."""
    verdicts = [result.verdict for results in sections.values() for result in results]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Gonio qualification</title><style>{STYLE}{_STYLE}</style>",
        f"<h1>Gonio qualification</h1><p><b>{verdicts.count('met')} requirements are met, and "
        f"{verdicts.count('missed')} missed.</b> {escape(about)} All radios are simulated. "
        "Red dashes in a plot mark its limits.</p>",
    ]
    details = []
    for title, results in sections.items():
        parts.append(f"<h2>{title}</h2><table><tr><th>Requirement<th>Measurement<th>")
        details.append(f"<h2>Plots: {title.lower()}</h2>")
        for result in results:
            verdict = f'<span class="{result.verdict}">{result.verdict}</span>'
            anchor, requirement = f"r{len(details)}", _text(result.requirement)
            parts.append(
                f'<tr><td width="50%"><a href="#{anchor}">{requirement}</a>'
                f"<td>{_text(result.measurement)}<td>{verdict}"
            )
            figures = "".join(map(_figure, result.evidence))
            details.append(f'<h3 id="{anchor}">{requirement}: {verdict}</h3>{figures}')
        parts.append("</table>")
    return "\n".join([*parts, *details, "</html>\n"])


def into_docs(text, sections):
    """Rewrite the table under each `<!-- qualify: title -->` in a page of the docs."""
    for title, results in sections.items():
        rows = ""
        for one in results:
            figures = [part.text for part in one.evidence if part.series] or [one.measurement]
            measured = "**Missed:** " * (one.verdict == "missed") + "\n".join(figures)
            rows += f"| {one.requirement} | {measured}".replace("\n", "<br>") + " |\n"
        mark = f"<!-- qualify: {title} -->\n"
        before, found, after = text.partition(mark)
        if found:
            after = re.sub(r"\A(\|.*\n)*", "", after)
            text = f"{before}{mark}| Requirement | Measurement |\n|---|---|\n{rows}{after}"
    return text
