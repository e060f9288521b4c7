import json
import lzma

import osmium
import pytest

from hailgrid.errors import InputError
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid_replay.reading.roads.ferries import duration_s
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sources import read_source
from hailgrid_replay.reading.roads.tags import speed_kmh
from tests.replay.reading.roads.test_sources import bends_of, edges_of, osm, read, xml_tags

# 1 - 2 - 3 - 7, with 4 north of 2, 5 south of 2, and 6 north of 3. Each step is 111 m.
POINTS = {1: (0, -1), 2: (0, 0), 3: (0, 1), 4: (1, 0), 5: (-1, 0), 6: (1, 1), 7: (0, 2)}
POINTS = {ref: (1 + north / 1000, 1 + east / 1000) for ref, (north, east) in POINTS.items()}
WAYS = {12: (1, 2), 23: (2, 3), 24: (2, 4), 25: (5, 2), 36: (3, 6), 37: (3, 7), 46: (4, 6)}
STREET = {"highway": "residential"}
LEFT = "from w 25,via n 2,to w 12"


def junctions(tags="", members=LEFT, ways=WAYS):
    nodes = "".join(f'<node id="{ref}" lat="{lat}" lon="{lon}"/>' for ref, (lat, lon) in POINTS.items())
    streets = "".join(
        f'<way id="{way}">'
        + "".join(f'<nd ref="{ref}"/>' for ref in refs)
        + xml_tags("highway=residential")
        + "</way>"
        for way, refs in ways.items()
    )
    kinds = {"w": "way", "n": "node"}
    listed = "".join(
        f'<member type="{kinds[kind]}" ref="{ref}" role="{role}"/>'
        for role, kind, ref in map(str.split, members.split(","))
    )
    relation = f'<relation id="1">{listed}{xml_tags("type=restriction," + tags)}</relation>' * bool(tags)
    return f'<osm version="0.6">{nodes}{streets}{relation}</osm>'


def bans(graph):
    """Each banned turn, as the nodes that it passes."""
    ref_of = {point: ref for ref, point in POINTS.items()}
    refs = [ref_of[point] for point in zip(graph.lats, graph.lons, strict=True)]
    turns = (turn for turns in graph.restrictions for turn in turns)
    return {"".join(str(refs[n]) for n in (graph.tails[t[0]], *graph.heads[list(t)])) for t in turns}


def overpass(*, nodes, ids, geometry):
    elements = [{"type": "node", "id": ref, "lat": a, "lon": b} for ref, (a, b) in POINTS.items()] * nodes
    for way, refs in WAYS.items():
        element = {"type": "way", "id": way, "tags": STREET} | ({"nodes": refs} if ids else {})
        spots = [dict(zip(("lat", "lon"), POINTS[ref], strict=True)) for ref in refs]
        elements += [element | ({"geometry": spots} if geometry else {}), {"type": "way", "id": way}]
    return json.dumps({"elements": elements})


def with_geometry(*, ids):
    ways = "".join(
        f'<way id="{way}"><bounds minlat="0"/><center lat="1" lon="1"/>'
        + "".join("<nd " + f'ref="{r}" ' * ids + f'lat="{POINTS[r][0]}" lon="{POINTS[r][1]}"/>' for r in refs)
        + f"{xml_tags('highway=residential')}</way>"
        for way, refs in WAYS.items()
    )
    route = '<relation id="2"><member type="way" ref="12" role=""><nd lat="1" lon="1"/></member></relation>'
    return f"<osm><note>From Overpass</note><meta/>{ways}{route}</osm>"


def geojson(properties):
    lines = [{"type": "LineString", "coordinates": [POINTS[r][::-1] for r in refs]} for refs in WAYS.values()]
    features = [{"type": "Feature", "properties": properties, "geometry": line} for line in lines]
    return json.dumps({"type": "FeatureCollection", "features": features})


def summary(graph):
    ends = (
        graph.lats[graph.tails],
        graph.lons[graph.tails],
        graph.lats[graph.heads],
        graph.lons[graph.heads],
    )
    return len(graph.lats), sorted(zip(*ends, graph.lengths_m.round(2), graph.seconds.round(2), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        overpass(nodes=2, ids=True, geometry=False),
        overpass(nodes=0, ids=True, geometry=True),
        overpass(nodes=0, ids=False, geometry=True),
        with_geometry(ids=True),
        with_geometry(ids=False),
        geojson(STREET),
        geojson({"tags": STREET}),
        lzma.compress(junctions().encode()),
        junctions(ways=WAYS | {99: (1, 4)}).replace('id="99"', 'id="99" action="delete"'),
    ],
    ids=range(9),
)
def test_every_way_of_writing_a_map_gives_the_same_graph(tmp_path, content):
    assert summary(read(tmp_path, content)) == summary(read(tmp_path, junctions()))


def test_pbf_equals_xml(tmp_path):
    (tmp_path / "a.osm").write_text(junctions("restriction=no_left_turn"))
    with osmium.SimpleWriter(str(tmp_path / "a.osm.pbf")) as writer:
        for thing in osmium.FileProcessor(tmp_path / "a.osm"):
            writer.add(thing)
    packed, plain = read_source(tmp_path / "a.osm.pbf"), read_source(tmp_path / "a.osm")
    assert summary(packed) == summary(plain) and bans(packed) == {"521"}


def test_tags_that_ogr_keeps_as_text_are_read(tmp_path):
    assert len(read(tmp_path, geojson(STREET | {"other_tags": '"lit"=>"no","oneway"=>"yes"'})).tails) == 7


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (overpass(nodes=0, ids=True, geometry=False), "out geom"),
        (junctions().replace("highway", "name"), "out skel"),
        (junctions().replace("</osm>", "<remark> runtime error: timed out </remark></osm>"), "timed out"),
        ('{"elements": [], "remark": "runtime error: out of memory"}', "incomplete.*out of memory"),
        ('{"elements": [{"type": "node", "id": 1, "lat": "north"}]}', "element 1"),
        (junctions().replace('lat="1.0"', 'lat="91"', 1), "node 1.*91"),
        ("<osmChange/>", "<osmChange> document"),
        ('{"routes": []}', "keys routes"),
        ('{"elements": [{"type": "Way", "id": 1}]}', "element 1"),
    ],
    ids=range(9),
)
def test_bad_maps_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_flags_for_tables_are_not_ignored(tmp_path):
    (tmp_path / "a").write_text(junctions())
    with pytest.raises(InputError, match="do not apply"):
        read_source(tmp_path / "a", SourceOptions(oneway=True))


@pytest.mark.parametrize(
    ("tags", "members", "expected"),
    [
        ("restriction=no_left_turn", LEFT, {"521"}),
        ("restriction:motorcar=no_left_turn,except=bicycle;bus", LEFT, {"521"}),
        ("restriction:taxi=no_left_turn", LEFT, {"521"}),
        ("restriction=no_left_turn,except=bicycle;psv", LEFT, "for other vehicles"),
        ("restriction=no_left_turn,except=taxi", LEFT, "for other vehicles"),
        ("restriction=only_left_turn", LEFT, {"523", "524", "525"}),
        ("restriction=no_u_turn", "from w 25,via n 2,to w 25", {"525"}),
        ("restriction=no_entry", LEFT + ",from w 24", {"521", "421"}),
        ("restriction=no_u_turn", "from w 24,via w 23,to w 36", {"4236"}),
        ("restriction=no_right_turn", "from w 25,via w 23,via w 36,to w 46", {"52364"}),
        ("restriction=only_straight_on", "from w 12,via w 23,to w 37", {"121", "124", "125", "1232", "1236"}),
        ("restriction:hgv=no_left_turn", LEFT, "for other vehicles"),
        ("restriction=no_left_turn,except=motorcar", LEFT, "for other vehicles"),
        ("restriction:conditional=no_left_turn @ (07:00-09:00)", LEFT, "that hold only at times"),
        ("restriction=no_right_turn_on_red", LEFT, "that hold only at times"),
        ("restriction=no_left_turn", "from w 25,to w 12", "that are malformed"),
        ("restriction=only_left_turn", "from w 25,via n 2,to w 99", "on turns that the network lacks"),
    ],
)
def test_turn_restrictions(tmp_path, tags, members, expected):
    graph = read(tmp_path, junctions(tags, members))
    if isinstance(expected, str):
        assert not graph.restrictions and graph.dropped == {f"turn restrictions {expected}": 1}
    else:
        assert bans(graph) == expected and not graph.dropped


def test_a_route_keeps_to_a_restriction(tmp_path):
    roads = Roads(build_network(read(tmp_path, junctions("restriction=no_left_turn"))))
    assert roads.metres(*POINTS[5], *POINTS[1]) == pytest.approx(4 * 111.2, abs=1)
    assert roads.metres(*POINTS[1], *POINTS[5]) == pytest.approx(2 * 111.2, abs=1)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("motor_vehicle:backward=no", {(0, 1): 20}),
        ("vehicle:forward=no", {(1, 0): 20}),
        ("oneway=yes,oneway:psv=no", {(0, 1): 20, (1, 0): 20}),
        ("oneway=yes,oneway:psv=no,oneway:taxi=yes", {(0, 1): 20}),
        ("oneway=yes,oneway:bus=no", {(0, 1): 20}),
        ("access=no,motorcar:forward=yes", {(0, 1): 20}),
        ("access:backward=no,motor_vehicle=yes", {(0, 1): 20, (1, 0): 20}),
        ("oneway=yes,motorcar:forward=no", {}),
        ("oneway:vehicle=yes", {(0, 1): 20}),
        ("oneway=yes,maxspeed:type=GB:nsl_single", {(0, 1): 96.6}),
        ("oneway=yes,maxspeed=30,source:maxspeed=DE:urban", {(0, 1): 30}),
        ("oneway=yes,source:maxspeed=survey", {(0, 1): 20}),
    ],
)
def test_access_and_speed_by_direction(tmp_path, tags, expected):
    assert edges_of(read(tmp_path, osm(f"highway=residential,{tags}"))) == expected


def access_of(graph):
    """What a way is from its first node to its last."""
    if len(graph.tails) != 2:
        return "cut" if len(graph.lats) == len(graph.tails) == 4 else "closed"
    return "open" if graph.private is None else "private"


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("access=no,taxi=yes", "open"),
        ("motor_vehicle=no,psv=designated", "open"),
        ("access=private,taxi=yes", "open"),
        ("psv=no,taxi=yes", "open"),
        ("motor_vehicle=bus;taxi", "open"),
        ("access=psv", "open"),
        ("highway=busway,taxi=yes", "open"),
        ("highway=pedestrian,psv=yes", "open"),
        ("highway=busway", "closed"),
        ("highway=busway,psv=yes,taxi=no", "closed"),
        ("highway=footway,taxi=yes", "closed"),
        ("motorcar=yes,taxi=no", "closed"),
        ("access=no,bus=yes", "closed"),
        ("access=private", "private"),
        ("access=no,motor_vehicle=destination", "private"),
        ("access=no,taxi=permit", "private"),
        ("vehicle=agricultural;customers", "private"),
    ],
)
def test_access_for_a_taxi(tmp_path, tags, expected):
    assert access_of(read(tmp_path, osm(f"highway=service,{tags}"))) == expected


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        ("barrier=gate", "open"),
        ("barrier=toll_booth", "open"),
        ("barrier=bollard,motorcar=yes", "open"),
        ("barrier=bus_trap,access=no,taxi=yes", "open"),
        ("barrier=gate,access=private", "private"),
        ("barrier=gate,access=private,locked=yes", "cut"),
        ("barrier=bollard", "cut"),
        ("barrier=lift_gate,motor_vehicle=no", "cut"),
    ],
)
def test_barriers(tmp_path, middle, expected):
    assert access_of(read(tmp_path, osm("highway=road", refs=(1, 2, 3), middle=middle))) == expected


def test_edges_run_from_junction_to_junction_and_may_be_loops(tmp_path):
    graph = read(tmp_path, junctions(ways={1: (1, 2, 2), 2: (5, 2, 3, 6, 4, 2)}))
    ring = [POINTS[ref] for ref in (3, 6, 4)]
    assert len(graph.lats) == 3 and bends_of(graph) == [[], [], [], [], ring, ring[::-1]]
    assert graph.lengths_m[4:] == pytest.approx([444.8] * 2, abs=0.1)


def test_a_map_may_be_one_ring(tmp_path):
    roads = Roads(build_network(read(tmp_path, junctions(ways={1: (2, 3, 6, 4, 2)}))))
    assert roads.metres(*POINTS[3], *POINTS[4]) == pytest.approx(222.4, abs=1)


def test_a_ferrys_duration_is_shared_among_its_edges(tmp_path):
    ferry = xml_tags("route=ferry,motor_vehicle=yes,duration=00:09")
    text = junctions(ways={1: (1, 2, 3, 7), 2: (2, 4)}).replace(xml_tags("highway=residential"), ferry, 1)
    (tmp_path / "a.osm").write_text(text)
    with osmium.SimpleWriter(str(tmp_path / "a.osm.pbf")) as writer:
        for thing in osmium.FileProcessor(tmp_path / "a.osm"):
            writer.add(thing)
    for graph in (read_source(tmp_path / "a.osm"), read_source(tmp_path / "a.osm.pbf")):
        assert graph.seconds[graph.no_stopping] == pytest.approx([180, 180, 360, 360]) and not graph.notes


def test_a_ferrys_tags_do_not_make_geojson_a_listing(tmp_path):
    document = json.loads(geojson(STREET))
    ferry = {"route": "ferry", "ferry": "tertiary", "duration": "5", "from": "Here", "to": "There"}
    document["features"][0]["properties"] = ferry
    graph = read(tmp_path, json.dumps(document))
    assert graph.seconds[graph.no_stopping] == pytest.approx([300, 300])


@pytest.mark.parametrize("duration", ["", ",duration=a while", ",duration=0", ",duration=PT1S"])
def test_a_ferry_with_no_usable_duration_gets_a_usual_speed(tmp_path, duration):
    graph = read(tmp_path, osm(f"route=ferry,motorcar=yes{duration}"))
    assert edges_of(graph) == {(0, 1): 15, (1, 0): 15} and "15 km/h" in graph.notes[0]


@pytest.mark.parametrize(
    ("tags", "lat", "reason"),
    [
        ("foot=yes,access=yes", 50.001, "that do not say that they take cars"),
        ("ferry=primary,motor_vehicle=no", 50.001, "closed to cars"),
        ("motor_vehicle=yes", 51, "longer than 100 km"),
    ],
)
def test_ferries_that_are_left_out_are_counted(tmp_path, tags, lat, reason):
    graph = read(tmp_path, osm(f"route=ferry,{tags}", points=[(1, 50, 8), (2, lat, 8)]))
    assert not len(graph.tails) and graph.dropped == {f"ferries {reason}": 1}


def test_durations():
    forms = [
        "90",
        "1:30",
        "01:30:00",
        "PT1H30M",
        "P0DT90M",
        "1 h 30 min",
        "1h30",
        "1,5 hours",
        "80-90",
        "PT5400S",
    ]
    assert {form: duration_s(form) for form in forms} == dict.fromkeys(forms, 5400)


@pytest.mark.parametrize(
    ("tags", "no_stopping"),
    [
        ("highway=motorway_link", True),
        ("highway=trunk,motorroad=yes", True),
        ("highway=primary,tunnel=yes", True),
        ("highway=service,tunnel=building_passage", False),
        ("highway=trunk,tunnel=no,bridge=viaduct", True),
        ("highway=trunk,bridge=no", False),
    ],
)
def test_where_no_car_stops(tmp_path, tags, no_stopping):
    assert set(read(tmp_path, osm(tags)).no_stopping) == {no_stopping}


def test_national_speed_codes():
    limits = {"DE:rural": 100, "RU:urban": 60, "FR:motorway": 130, "BE-VLG:rural": 70, "BE-WAL:rural": 90}
    limits |= {"GB:nsl_dual": 112.7, "GB:zone20": 32.2, "DE:zone:30": 30, "DE:30": 30, "none": 130}
    assert {code: round(speed_kmh("motorway", code), 1) for code in limits} == limits


@pytest.mark.parametrize(
    "tag", ["maxspeed=fast", "maxspeed=XX:rural", "oneway=maybe", "access=privat", "oneway:conditional=yes"]
)
def test_tags_that_are_not_honoured_are_noted(tmp_path, tag):
    (note,) = read(tmp_path, osm(f"highway=road,{tag}")).notes
    assert "conditional" in note or tag.partition("=")[2].lower() in note
    assert not read(tmp_path, osm("highway=road,maxspeed=DE:rural,oneway=no")).notes
