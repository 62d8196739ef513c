"""Where a grid lies on the Earth, and in which unit the case measures it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from rdforest.errors import InputError, import_extra, suggest
from rdforest.reading.lengths import METRES, short_unit, unit_of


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


@lru_cache(maxsize=16)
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
        raise InputError(f"{name_of(crs)} is not a projected coordinate system", remedy, "grid.crs")
    metres = crs.axis_info[0].unit_conversion_factor
    own, short = unit_of(metres), short_unit(units)
    if units and short != own and short not in METRES:
        remedy = suggest(units, METRES, "units of a map")
        raise InputError(f"{units!r} is not a unit of length", remedy, "grid.units")
    stretch = METRES[short] / metres if units and short != own else 1.0
    return Georeference(crs.to_wkt(), name_of(crs), own, stretch), (short if stretch != 1 else own)


def name_of(crs: Any) -> str:
    """Its own, or else that of its kind."""
    crs = crs.source_crs if crs.is_bound else crs
    if crs.name.lower() not in ("unknown", "undefined", "unnamed"):
        return str(crs.name)
    method = crs.coordinate_operation.method_name if crs.is_projected else ""
    return method or "longitude and latitude"
