import json
import shutil
import sys

import numpy as np
import polars as pl
import pyogrio
import pyproj
import pytest
import shapefile
import shapely

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.traces import TraceOptions, open_trace
from hailgrid_replay.reading.traces.zones import Zones

RING = shapely.box(-74.0, 40.70, -73.98, 40.72).difference(shapely.box(-73.995, 40.705, -73.985, 40.715))
ISLANDS = shapely.union(shapely.box(-73.9, 40.8, -73.899, 40.801), shapely.box(-73.8, 40.7, -73.799, 40.701))
SHAPES = {1: RING, 2: ISLANDS}


@pytest.fixture
def trips(tmp_path):
    path = tmp_path / "trips.csv"
    rows = "2019-01-01 10:00:00,1,2\n" * 100 + "2019-01-01 10:00:00,264,2\n2019-01-01 10:00:00,1,\n"
    path.write_text(f"tpep_pickup_datetime,PULocationID,DOLocationID\n{rows}")
    return path


def as_geojson(folder):
    features = [
        {"type": "Feature", "properties": {"location_id": str(zone)}, "geometry": shape.__geo_interface__}
        for zone, shape in SHAPES.items()
    ]
    (folder / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return folder / "zones.geojson"


def as_shapefile(folder):
    to_feet = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform
    with shapefile.Writer(str(folder / "shapes" / "zones")) as writer:
        writer.field("LocationID", "N")
        for zone, shape in SHAPES.items():
            writer.shape(shapely.transform(shape, to_feet, interleaved=False).__geo_interface__)
            writer.record(zone)
    (folder / "shapes" / "zones.prj").write_text(pyproj.CRS(2263).to_wkt("WKT1_ESRI"))
    return folder / "shapes" / "zones.shp"


def as_zip(folder):
    return shutil.make_archive(folder / "zones", "zip", as_shapefile(folder).parent)


def as_wkt(folder):
    (folder / "zones.csv").write_text(f'the_geom,LocationID\n"{RING}",1\n"{ISLANDS}",2\n')
    return folder / "zones.csv"


def as_open_rings(folder):
    collection = json.loads((path := as_geojson(folder)).read_text())
    collection["features"][0]["geometry"]["coordinates"][0].pop()
    collection["features"].append({"type": "Feature", "properties": {"location_id": 3}, "geometry": None})
    path.write_text(json.dumps(collection))
    return path


def as_layer(suffix):
    def save(folder):
        path, shapes = folder / f"zones{suffix}", [shape.wkb for shape in SHAPES.values()]
        if suffix == ".parquet":
            pl.DataFrame({"zone_id": list(SHAPES), "geometry": shapes}).write_parquet(path)
        else:
            ids, options = [np.array(list(SHAPES))], {"geometry_type": "Unknown", "crs": "EPSG:4326"}
            pyogrio.raw.write(path, np.array(shapes, object), ids, ["zone_id"], **options)
        return path

    return save


def orders_of(trips, zones, seed=0):
    trace = open_trace(trips, TraceOptions(zones=str(zones)), Settings(seed=seed))
    assert trace.report.dropped == {"unknown pickup zone": 1, "unknown drop-off zone": 1}
    return [trip.order for trip in trace.trips()]


@pytest.mark.parametrize(
    "save",
    [as_geojson, as_shapefile, as_zip, as_wkt, as_open_rings, *map(as_layer, (".gpkg", ".fgb", ".parquet"))],
)
def test_points_are_seeded_and_inside(trips, tmp_path, save):
    zones = save(tmp_path)
    orders = orders_of(trips, zones)
    assert all(shapely.intersects_xy(RING.buffer(1e-6), o.pickup_lon, o.pickup_lat) for o in orders)
    assert all(shapely.intersects_xy(ISLANDS.buffer(1e-6), o.dropoff_lon, o.dropoff_lat) for o in orders)
    assert len({order.pickup_lat for order in orders}) > 90
    assert {round(order.dropoff_lat, 1) for order in orders} == {40.7, 40.8}
    assert orders == orders_of(trips, zones) != orders_of(trips, zones, seed=1)


def test_outlines_in_degrees_need_no_extra(trips, tmp_path, monkeypatch):
    for module in ("pyogrio", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    path = as_geojson(tmp_path)
    path.write_text(json.dumps({"links": [], **json.loads(path.read_text())}))
    assert orders_of(trips, path) == orders_of(trips, as_wkt(tmp_path))


def test_points_stay_near_a_centroid(trips, tmp_path):
    (tmp_path / "zones.csv").write_text("Zone ID;Latitude;Longitude\n1,0;40,75;-73,99\n2,0;40,759;-73,99\n")
    gaps_m = [
        great_circle_m(o.pickup_lat, o.pickup_lon, 40.75, -73.99)
        for o in orders_of(trips, tmp_path / "zones.csv")
    ]
    assert 200 < max(gaps_m) < 251


def test_what_is_missing_is_named(trips, tmp_path):
    with pytest.raises(InputError, match=r"--zones FILE.*taxi_zones"):
        open_trace(trips)
    zones = as_shapefile(tmp_path)
    zones.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"no \.prj"):
        orders_of(trips, zones)
    (tmp_path / "lookup.csv").write_text("LocationID,Borough,Zone\n1,EWR,Newark\n")
    with pytest.raises(InputError, match="no lat and lon"):
        orders_of(trips, tmp_path / "lookup.csv")


def test_new_york_zones_that_share_a_location_id_are_all_found(shared):
    ids, draws = pl.Series([56, 57, 103, 104, 105, 161]), np.full(6, 0.5)
    inside, near = (
        np.array(Zones(shared / "data/nyc" / name, 0).points(ids, draws))
        for name in ("taxi_zones.shp", "taxi_zone_centroids.csv")
    )
    assert np.abs(inside - near).max() < 0.02
