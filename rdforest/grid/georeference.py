"""Where a grid lies on the Earth, and in which unit the case measures it."""

from dataclasses import dataclass
from typing import Any

from rdforest.errors import InputError, import_extra, suggest

_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "mi": 1609.344}
_WORDS = {
    "metre": "m", "meter": "m", "kilometre": "km", "kilometer": "km", "centimetre": "cm",
    "centimeter": "cm", "foot": "ft", "feet": "ft", "mile": "mi",
}  # fmt: skip


@dataclass(frozen=True)
class Georeference:
    """A projected system. One of the case's lengths is `stretch` of the system's own `units`."""

    wkt: str
    name: str
    units: str
    stretch: float

    def attributes(self) -> dict[str, Any]:
        """Those of a CF grid mapping, and GDAL's own."""
        return dict(read_crs(self.wkt).to_cf()) | {"spatial_ref": self.wkt}


def read_crs(text: Any) -> Any:
    pyproj = import_extra("pyproj", "geo")
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        remedy = 'Give an EPSG code, such as "EPSG:32619", or WKT.'
        raise InputError(f"{text!r:.60} is not a known coordinate system", remedy) from None
    return crs


def georeference(crs: Any, units: str) -> tuple[Georeference, str]:
    """Also the case's unit of length: `units` if that is given, or else the system's own."""
    if not crs.is_projected:
        remedy = "Give a projected system, such as a UTM zone. Degrees are not lengths."
        raise InputError(f"{crs.name} is not a projected coordinate system", remedy, "grid.crs")
    metres = crs.axis_info[0].unit_conversion_factor
    known = {size: name for name, size in _METRES.items()} | {1200 / 3937: "US_survey_foot"}
    own = next((name for size, name in known.items() if abs(size / metres - 1) < 1e-9), None)
    own = own or f"{metres!r} m"
    word = units.strip().lower()
    short = _WORDS.get(word.removesuffix("s"), word)
    if units and units != own and short not in _METRES:
        remedy = suggest(units, _METRES, "units of a map")
        raise InputError(f"{units!r} is not a unit of length", remedy, "grid.units")
    stretch = _METRES[short] / metres if units and units != own else 1.0
    name = (crs.source_crs if crs.is_bound else crs).name
    return Georeference(crs.to_wkt(), name, own, stretch), (short if stretch != 1 else own)
