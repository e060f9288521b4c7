import json
import math
import random
import subprocess
import sys

import msgspec
import pyproj
import pytest

from hailgrid import areas_file as reader
from hailgrid import tariff_file
from hailgrid.areas import open_areas
from hailgrid.errors import InputError
from hailgrid.settings import MAX_WEIGHTS_BYTES, Settings
from tests.support.areas import areas_file, collection, feature, ring
from tests.support.points import order, point
from tests.support.street import Street

OUTER, HOLE = ring(0, 3000, -500, 500), ring(1000, 2000)
TOWN = feature("Töölö", "service", OUTER, HOLE)


def packed(tmp_path, content, encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False, indent=1)
    (path := tmp_path / "a.geojson").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return Settings(areas=path).areas


def shaped(kind, coordinates, area_kind="service", **properties):
    return feature("Töölö", area_kind, **properties) | {
        "geometry": {"type": kind, "coordinates": coordinates}
    }


def test_a_pickup_outside_every_service_area_is_rejected(tmp_path):
    street = Street(zones=2, areas=areas_file(tmp_path, TOWN, feature("Island", "service", ring(5000, 6000))))
    street.send(*(order(str(east_m), 0, east_m, 9000) for east_m in (-10, 500, 1500, 2500, 4000, 5500)))
    assert {(each.order_id, each.reason) for each in street.records} == {
        (name, "outside_service_area") for name in ("-10", "1500", "4000")
    }


def test_with_no_service_area_every_pickup_is_served(tmp_path):
    assert open_areas(packed(tmp_path, feature("Airport", "place", HOLE))).is_served(*point(90_000))


def test_it_reads_alike_however_it_was_saved(tmp_path):
    plain = packed(tmp_path, collection(TOWN))
    to_metres = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    in_metres = shaped("Polygon", [[to_metres(*each) for each in one] for one in (OUTER, HOLE)])
    forms = [
        TOWN,
        [TOWN],
        f"\x1e{json.dumps(TOWN)}\n\x1e{json.dumps(TOWN)}\n",
        collection(TOWN, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
        collection(in_metres, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}),
        shaped("Polygon", [OUTER[::-1], HOLE[::-1]]),
        shaped("Polygon", [OUTER[:-1], HOLE[1:]]),
        shaped("MultiPolygon", [[[[*each, 12.5] for each in OUTER], HOLE]]),
        TOWN | {"geometry": {"type": "GeometryCollection", "geometries": [TOWN["geometry"]]}},
        TOWN
        | {"properties": {"NAME": " To\u0308o\u0308lo\u0308", "Kind": "SERVICE ", "serves": None, "fid": 1}},
    ]
    assert [packed(tmp_path, form) == plain for form in forms] == [True] * len(forms)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        assert packed(tmp_path, TOWN, encoding) == plain


@pytest.mark.parametrize("east", [-179, 181])
def test_an_outline_may_cross_the_antimeridian(tmp_path, east):
    shell = [[179, -17], [east, -17], [east, -16], [179, -16]]
    hole = [[-179.8, -16.6], [-179.6, -16.6], [-179.6, -16.4], [-179.8, -16.4]]
    areas = open_areas(packed(tmp_path, shaped("Polygon", [shell, hole], "rank")))
    inside = [lon for lon in (0, 178, 179.5, 180, -180, -179.7, -179.5, -178) if areas.rank_at(-16.5, lon)]
    assert inside == [179.5, 180, -180, -179.5]


def test_a_point_reaches_as_far_each_way(tmp_path):
    areas = open_areas(packed(tmp_path, shaped("Point", [25, 60], "place", radius_m=500)))
    for metres, is_inside in ((480, True), (520, False)):
        degrees = metres / 111_195
        assert areas.contains("Töölö", 60 + degrees, 25) is is_inside
        assert areas.contains("Töölö", 60, 25 - 2 * degrees) is is_inside


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (
            feature("B", "zone", HOLE),
            r"feature 2 \('B'\): its `kind` must be service, rank or place, not 'zone'",
        ),
        (feature(None, "rank", HOLE), "feature 2: it needs `properties` with a `name`"),
        (feature("x" * 65, "rank", HOLE), "1 to 64 characters"),
        (feature("TÖÖLÖ", "rank", HOLE), "an earlier feature of kind service has the same name"),
        (feature("B", "rank", HOLE, serves="Airport"), "it serves 'Airport', and no feature has that name"),
        (feature("B", "place", HOLE, serves="B"), "only a rank"),
        (feature("B", "rank", [[0, 0], [1, 1], [1, 0], [0, 1]]), r"Self-intersection\[0.5 0.5\]"),
        (feature("B", "rank", [[0, 0], [1, 1]]), "fewer than three points"),
        (feature("B", "rank", [[0, 0], [1e-8, 0], [0, 1e-8]]), "encloses nothing"),
        (feature("B", "rank", [[35, 139], [35, 140], [36, 140]]), "has the longitude first"),
        (feature("B", "rank", [[0, math.nan], [1, 1], [1, 0]]), r"\[0, NaN\] is not a longitude"),
        (feature("B", "rank", *HOLE), "not nested as its type needs"),
        (feature("B", "rank") | {"geometry": None}, "its geometry is missing"),
        (shaped("Point", [10, 0], "rank"), "its geometry is a Point"),
        (shaped("Point", [10, 0], "place", radius_m=-1), "radius_m"),
    ],
)
def test_a_bad_feature_is_named(tmp_path, second, said):
    with pytest.raises(InputError, match=said) as raised:
        packed(tmp_path, collection(TOWN, second))
    assert "a.geojson, feature 2" in str(raised.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{\n"features": [\n,]}', "line 3, column 1"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "no features"),
    ],
    ids=range(3),
)
def test_a_bad_file_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        packed(tmp_path, text)


def test_the_largest_settings_fit_twice_in_a_kafka_record(tmp_path):
    chance = random.Random(0)
    outline = [
        [math.cos(n / 5000) * (r := 1 + chance.random()), math.sin(n / 5000) * r] for n in range(20_000)
    ]
    with pytest.raises(InputError, match="the limit for --areas is 128 KB"):
        packed(tmp_path, shaped("Polygon", [[[0, 0], *outline]]))
    (weights := tmp_path / "weights").write_bytes(chance.randbytes(MAX_WEIGHTS_BYTES))
    others = len(msgspec.msgpack.encode(Settings(weights=weights)))
    assert 2 * (others + reader.MAX_PACKED_BYTES + tariff_file.MAX_PACKED_BYTES) < (1 << 20) - 30_000


def test_a_fleet_with_no_areas_never_loads_the_geometry_library():
    program = (
        "import sys; from hailgrid.pricing import Settings, Tariff; import hailgrid.owners; Tariff(Settings());"
        "sys.exit('shapely' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
