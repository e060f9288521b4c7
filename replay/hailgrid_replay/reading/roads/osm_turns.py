"""OpenStreetMap's turn restrictions, as runs of edges that no car may drive."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from hailgrid.travel.roads.turns import Turn
from hailgrid_replay.reading.roads.osm_files import Ref, Relation
from hailgrid_replay.reading.roads.tags import VEHICLES, values_of

_MAX_VIA_EDGES = 200


class TurnFinder:
    """Finds a restriction's members among the edges that the ways became."""

    def __init__(
        self,
        tails: Sequence[int],
        heads: Sequence[int],
        edges_of: Mapping[int, range],
        node_of: Mapping[Ref, int],
    ) -> None:
        self._tails, self._heads, self._edges_of, self._node_of = tails, heads, edges_of, node_of
        self._leaving: dict[int, list[int]] = defaultdict(list)
        for edge, tail in enumerate(tails):
            self._leaving[tail].append(edge)

    def restrictions(
        self, relations: Iterable[Relation], dropped: Counter[str]
    ) -> Iterator[tuple[Turn, ...]]:
        """The turns that each relation bans. One that bans none is counted in `dropped`, with the reason."""
        for relation in relations:
            if isinstance(found := self._banned(relation), str):
                dropped[f"turn restrictions {found}"] += 1
            else:
                yield found

    def _banned(self, relation: Relation) -> tuple[Turn, ...] | str:
        tags = relation.tags
        keys = [*(f"restriction:{kind}" for kind in VEHICLES), "restriction"]
        rule = next((tags[key].strip().lower() for key in keys if key in tags), None)
        for_others = tags["type"].partition(":")[2] not in ("", *VEHICLES)
        if for_others or not set(VEHICLES).isdisjoint(values_of(tags.get("except"))):
            return "for other vehicles"
        if rule is None and not any(f"{key}:conditional" in tags for key in keys):
            return "for other vehicles"
        if rule is None or rule.endswith("_on_red") or not {"hour_on", "day_on", "time"}.isdisjoint(tags):
            return "that hold only at times"
        roles: dict[tuple[str, str], list[int]] = defaultdict(list)
        for kind, ref, role in relation.members:
            roles[role, kind].append(ref)
        froms, tos, via_ways = (roles[role, "w"] for role in ("from", "to", "via"))
        via_nodes = roles["via", "n"]
        if not (rule.startswith(("no_", "only_")) and froms and tos and (via_ways or len(via_nodes) == 1)):
            return "that are malformed"

        arriving, leaving = self._edges(froms), self._edges(tos)
        if via_ways:
            runs = [run for edge in arriving for run in self._through((edge,), via_ways, leaving)]
        else:
            via = self._node_of.get(via_nodes[0])
            runs = [(edge,) for edge in arriving if self._heads[edge] == via]
        turns = [(*run, edge) for run in runs for edge in self._onward(run) if edge in leaving]
        if froms == tos and rule.endswith("u_turn"):
            turns = [turn for turn in turns if self._heads[turn[-1]] == self._tails[turn[0]]]
        elif len(turns) > len(froms) * len(tos):
            return "that are malformed"  # A way runs on through the junction, so its side is in doubt.
        if turns and rule.startswith("only_"):
            begun = {turn[:count] for turn in turns for count in range(1, len(turn))}
            strays = {(*run, edge) for run in begun for edge in self._onward(run)}
            return tuple(sorted(strays - begun - set(turns))) or "that one-way streets already enforce"
        return tuple(turns) or "on turns that the network lacks"

    def _edges(self, ways: list[int]) -> list[int]:
        return [edge for way in ways for edge in self._edges_of.get(way, ())]

    def _onward(self, run: Turn) -> list[int]:
        return self._leaving[self._heads[run[-1]]]

    def _through(self, start: Turn, ways: list[int], leaving: list[int]) -> Iterator[Turn]:
        """Each run that goes on from `start` along all of `ways`, and ends where one of `leaving` starts."""
        way_of = {edge: way for way in ways for edge in self._edges_of.get(way, ())}
        runs, reached = [start], {self._heads[start[-1]]}
        while runs and len(reached) <= _MAX_VIA_EDGES:
            run = runs.pop()
            if {way_of[edge] for edge in run[1:]} == set(ways) and any(
                e in leaving for e in self._onward(run)
            ):
                yield run
                continue
            for edge in self._onward(run):
                if edge in way_of and self._heads[edge] not in reached:
                    reached.add(self._heads[edge])
                    runs.append((*run, edge))
