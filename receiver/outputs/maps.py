"""Stations and fixes as GeoJSON (RFC 7946) and KML."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import msgspec

from receiver.locate.fix import Fix
from receiver.model.geodesy import Place
from receiver.outputs.markup import child, document, timestamp

Stations = Sequence[tuple[str, Place]]
Trail = Sequence[Sequence[float]]
"""For each place of a hunt: latitude, longitude, bearing, sigma and SNR."""


def geojson(fixes: Sequence[Fix], stations: Stations, trail: Trail = ()) -> bytes:
    """Return a point and a polygon for each fix, and one for each station and bearing."""

    def feature(kind: str, shape: str, coordinates: object, **properties: Any) -> dict[str, Any]:
        geometry = {"type": shape, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}

    features = []
    for fix in fixes:
        if fix.place:
            known = {"name": fix.name, "time": timestamp(fix.time_ns)}
            features += [
                feature("fix", "Point", fix.place[::-1], **known, **msgspec.structs.asdict(fix)),
                feature("ellipse", "Polygon", [fix.outline()], **known, emitter=fix.emitter),
            ]
    features += [feature("station", "Point", spot[::-1], name=name) for name, spot in stations]
    features += [
        feature("bearing", "Point", (x, y), bearing_deg=bearing, sigma_deg=sigma, snr_db=snr)
        for y, x, bearing, sigma, snr in trail
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features}) + b"\n"


def kml(fixes: Sequence[Fix], stations: Stations, trail: Trail = ()) -> bytes:
    """Return the same. Viewers read a description as HTML, so names go in plain data fields."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    folder = child(root, "Document")
    child(folder, "name", "Gonio fixes")
    style = child(folder, "Style", id="fix")
    child(child(style, "LineStyle"), "color", "ff2080ff")
    child(child(style, "PolyStyle"), "color", "402080ff")
    for fix in fixes:
        if not fix.place:
            continue
        mark = child(folder, "Placemark")
        child(mark, "name", fix.name)
        child(child(mark, "TimeStamp"), "when", timestamp(fix.time_ns))
        child(mark, "styleUrl", "#fix")
        data = child(mark, "ExtendedData")
        for key in ("emitter", "semi_major_m", "semi_minor_m", "stations", "rejected", "flags"):
            value = getattr(fix, key)
            text = ", ".join(value) if isinstance(value, list) else str(value)
            # Some viewers put these into their balloon as HTML too.
            child(
                child(data, "Data", name=key),
                "value",
                text.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}"),
            )
        shapes = child(mark, "MultiGeometry")
        child(child(shapes, "Point"), "coordinates", f"{fix.longitude_deg},{fix.latitude_deg}")
        ring = child(child(child(shapes, "Polygon"), "outerBoundaryIs"), "LinearRing")
        child(ring, "coordinates", " ".join(f"{x},{y}" for x, y in fix.outline()))
    for name, (latitude, longitude) in stations:
        mark = child(folder, "Placemark")
        child(mark, "name", name)
        child(child(mark, "Point"), "coordinates", f"{longitude},{latitude}")
    if len(trail) > 1:
        mark = child(folder, "Placemark")
        child(mark, "name", "Trail")
        child(child(mark, "LineString"), "coordinates", " ".join(f"{x},{y}" for y, x, *_ in trail))
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + document(root) + b"\n"
