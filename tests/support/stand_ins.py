"""Stand-ins on loopback for a tile server and for the two geocoders, written from their documented replies."""

import io
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from PIL import Image


class _StandIn(ThreadingHTTPServer):
    """It serves for the length of a `with`. `answer` gives a status, a media type and a body."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Request)
        self.url, self.asked = f"http://127.0.0.1:{self.server_port}", []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Request(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        status, media_type, body = self.server.answer(parts.path, dict(parse_qsl(parts.query)), self.headers)
        self.send_response(status)
        self.send_header("Content-Type", media_type)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class TileServer(_StandIn):
    """Every tile is white, with the first quarter of its width and height black."""

    def __init__(self):
        super().__init__()
        self.template, self.referrers = self.url + "/{z}/{x}/{y}.png", set()
        tile, self._png = Image.new("L", (256, 256), 255), io.BytesIO()
        tile.paste(0, (0, 0, 64, 64))
        tile.save(self._png, "png")

    def answer(self, path, query, headers):
        z, x, y = map(int, re.fullmatch(r"/(\d+)/(\d+)/(\d+)\.png", path).groups())
        self.asked.append((z, x, y))
        self.referrers.add(headers["Referer"])
        return (200, "image/png", self._png.getvalue()) if max(x, y) < 2**z else (404, "text/plain", b"")


class Photon(_StandIn):
    """Finds each of its `places`, a name with a latitude and a longitude, whose name has the words asked for."""

    path, parameters = "/api", ("q", "limit", "lat", "lon", "zoom", "lang", "bbox")

    def __init__(self, places):
        super().__init__()
        self.places, self.broken = places, None

    def answer(self, path, query, headers):
        if path.rstrip("/") != self.path:
            return 404, "text/plain", b"Not found"
        self.asked.append(query | {"User-Agent": headers["User-Agent"]})
        if query.keys() - self.parameters:
            return 400, "application/json", b'{"message": "Unknown query parameter"}'
        found = [(name, *at) for name, at in self.places.items() if query["q"].lower() in name.lower()]
        return self.broken or (200, "application/json", json.dumps(self.reply(found, query)).encode())

    def reply(self, found, query):
        address = {
            "street": "Calle Mayor",
            "housenumber": "3",
            "postcode": "28013",
            "city": "Madrid",
            "osm_id": 1,
        }
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [lon, lat]},
                "properties": {"name": name, "country": "Spain", **address},
            }
            for name, lat, lon in found
        ]
        return {"type": "FeatureCollection", "features": features}


class Nominatim(Photon):
    path, parameters = "/search", ("q", "limit", "format", "viewbox", "bounded", "accept-language")

    def reply(self, found, query):
        assert query["format"] in ("json", "jsonv2")
        return [
            {
                "place_id": 1,
                "lat": str(lat),
                "lon": str(lon),
                "display_name": f"{name}, 3, Calle Mayor, Madrid, Spain",
            }
            for name, lat, lon in found
        ]
