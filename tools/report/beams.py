"""A study of weights as text, JSON and a figure."""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib_store.atomic import write_atomically
from dsp.beam.pattern import correlation, lobes
from dsp.errors import InputError
from dsp.types import Complexes
from receiver.calibrate.beams import Study
from receiver.text.environment import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "uncompensated": {"color": "#e07b00", "linewidth": 1.2},
    "compensated": {"color": "#0b6fb8", "linewidth": 2.2},
    "ideal": {"color": "black", "linewidth": 0.9, "linestyle": "--"},
}


def _pairs(values: Complexes) -> Any:
    return np.stack([values.real, values.imag], axis=-1).tolist()


def _figures(study: Study, index: int, look_deg: float) -> dict[str, dict[str, float | None]]:
    return {
        name: {
            **lobes(study.azimuth_deg, rows[index], look_deg)._asdict(),
            "correlation": correlation(rows[index], study.patterns["ideal"][index]),
        }
        for name, rows in study.patterns.items()
    }


def as_csv(study: Study, _: float) -> str:
    """Return a row for each frequency and channel, with every digit."""
    lines = ["frequency_hz,channel,re,im,magnitude,phase_deg,white_noise_gain_db"]
    for hertz, row, gain_db in zip(study.hertz, study.weights.tolist(), study.gain_db, strict=True):
        lines += [
            f"{hertz:.15g},{n},{w.real!r},{w.imag!r},{abs(w)!r},"
            f"{np.angle(w, deg=True)},{gain_db:.2f}"
            for n, w in enumerate(row)
        ]
    return "\n".join(lines) + "\n"


def as_json(study: Study, look_deg: float) -> str:
    """Return the weights, with each pattern's figures."""
    entries = [
        {
            "frequency_hz": hertz,
            "weights": _pairs(study.weights[n]),
            "white_noise_gain_db": study.gain_db[n],
            **_figures(study, n, look_deg),
        }
        for n, hertz in enumerate(study.hertz.tolist())
    ]
    return json.dumps({"version": 1, "azimuth_deg": look_deg, "frequencies": entries}) + "\n"


def filters_json(study: Study) -> bytes:
    """Return the rational filters' coefficients."""
    filters = {
        name: {"numerator": _pairs(one.numerator), "denominator": _pairs(one.denominator)}
        for name, one in study.filters.items()
    }
    return json.dumps({"version": 1, "band_hz": study.hertz[[0, -1]].tolist(), **filters}).encode()


def summary(study: Study, look_deg: float, basis: str) -> list[str]:
    """Return the gain, and each pattern's figures over the band."""

    def span(values: list[float | None], places: int) -> str:
        known = [value for value in values if value is not None]
        ends = (f"{pick(known):.{places}f}" for pick in (min, max)) if known else ["none"]
        return " to ".join(dict.fromkeys(ends))

    figures = [_figures(study, n, look_deg) for n in range(len(study.hertz))]
    lines = [
        one_line(f"white-noise gain {span(study.gain_db.tolist(), 1)} dB; patterns through {basis}")
    ]
    for name in study.patterns:
        peak, width, sidelobe, alike = (
            span([one[name][key] for one in figures], places)
            for key, places in (
                ("peak_deg", 1),
                ("width_deg", 1),
                ("sidelobe_db", 1),
                ("correlation", 4),
            )
        )
        lines.append(
            f"{name:>13}: peak {peak}, width {width}, sidelobes {sidelobe} dB, correlation {alike}"
        )
    return lines


def plot(study: Study, look_deg: float, basis: str) -> "Figure":
    """Draw the three patterns at the band's ends and middle."""
    from matplotlib.figure import Figure

    shown = list(dict.fromkeys([0, len(study.hertz) // 2, len(study.hertz) - 1]))
    figure = Figure((8, 1.4 + 2.6 * len(shown)), layout="constrained")
    for axes, n in zip(
        figure.subplots(len(shown), squeeze=False, sharex=True)[:, 0], shown, strict=True
    ):
        for name, style in _STYLES.items():
            level = np.abs(study.patterns[name][n])
            axes.plot(
                study.azimuth_deg, 20 * np.log10(level / level.max() + 1e-9), label=name, **style
            )
        axes.axvline(look_deg, color="#999999", linewidth=0.8)
        axes.set(ylim=(-60, 3), xlim=study.azimuth_deg[[0, -1]], ylabel="dB")
        axes.set_title(
            f"{study.hertz[n] / 1e6:g} MHz, white-noise gain {study.gain_db[n]:.1f} dB", size=10
        )
        axes.grid(alpha=0.3)
    axes.set_xlabel("Azimuth, degrees")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.suptitle(one_line(f"Patterns through {basis}"), parse_math=False)
    return figure


def save(figure: "Figure", path: Path) -> None:
    """Write a figure in the format of its name."""
    if (form := path.suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf")
    content = io.BytesIO()
    figure.savefig(content, format=form, dpi=110)
    write_atomically(path, content.getvalue())
