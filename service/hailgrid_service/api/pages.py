"""Serves the pages' files, and the map's, under a strict content security policy."""

from pathlib import Path

from litestar import Response, Router, get
from litestar.exceptions import NotFoundException
from litestar.params import FromPath

from hailgrid_map.files import Basemap, PageFile, read_files
from hailgrid_service.api.access import allow_anyone

_OFFLINE_WORKER = "driver/offline.js"


def page_routes(basemap: Basemap) -> Router:
    """The console at /, the other two pages, their files under /pages, and the map's under /map."""
    own, of_map = read_files(Path(__file__).parents[1] / "pages"), basemap.files()
    # No other site may frame a page, since a click there would act with the token of whoever is signed in.
    headers = basemap.headers() | {"Cache-Control": "no-cache", "X-Frame-Options": "DENY"}

    def answer(file: PageFile | None, more: dict[str, str] | None = None) -> Response[bytes]:
        if file is None:
            raise NotFoundException("there is no such file")
        return Response(file.body, media_type=file.media_type, headers=headers | (more or {}))

    @get("/")
    async def console() -> Response[bytes]:
        return answer(own.get("console/index.html"))

    @get("/driver")
    async def driver() -> Response[bytes]:
        return answer(own.get("driver/index.html"))

    @get("/track/{secret:str}")
    async def track() -> Response[bytes]:
        return answer(own.get("track/index.html"))

    @get("/pages/{folder:str}/{name:str}")
    async def page_file(folder: FromPath[str], name: FromPath[str]) -> Response[bytes]:
        path = f"{folder}/{name}"
        return answer(
            own.get(path), {"Service-Worker-Allowed": "/driver"} if path == _OFFLINE_WORKER else None
        )

    @get("/map/{name:str}")
    async def map_file(name: FromPath[str]) -> Response[bytes]:
        return answer(None if name.endswith(".html") else of_map.get(name))

    routes = [console, driver, track, page_file, map_file]
    return Router("/", route_handlers=routes, include_in_schema=False, opt=allow_anyone()["opt"])
