"""The lower bounds by name. Each takes a graph, a seed, whether the objective is cluster deletion and a time
limit, and returns the bound with the packing that proves it."""

from collections.abc import Callable

from streamcc.bounds.packers import BestStars
from streamcc.bounds.packing import Packing
from streamcc.bounds.wedges import pack_wedges
from streamcc.core.anytime import run_searches
from streamcc.core.graph import Graph


def stars(graph: Graph, seed: int, deletion: bool, time_limit: float | None) -> tuple[float, Packing]:
    packer = BestStars(graph, seed, deletion)
    run_searches("packing stars", packer.search(), time_limit=time_limit)
    return packer.value, packer.packing()


def wedges(graph: Graph, seed: int, deletion: bool, _: float | None) -> tuple[float, Packing]:
    packing = pack_wedges(graph, seed, deletion)
    return packing.value, packing


def lp(graph: Graph, seed: int, deletion: bool, _: float | None) -> tuple[float, Packing]:
    from streamcc.bounds.lp import solve_lp  # HiGHS is loaded only here

    solution = solve_lp(graph, deletion)
    return solution.value, solution.packing


BOUNDS: dict[str, Callable[[Graph, int, bool, float | None], tuple[float, Packing]]] = {
    "stars": stars,
    "wedges": wedges,
    "lp": lp,
}
