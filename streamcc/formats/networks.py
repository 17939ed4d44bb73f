"""GraphML, GEXF, GML and Pajek, which networkx reads into memory."""

import re
import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.formats.numbered import check_declared
from streamcc.formats.objects import networkx_log
from streamcc.formats.text.decoding import chunks_of, decoded, unpacked
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.sources.rules import account, only_reading

_DAMAGE = (SyntaxError, ValueError, LookupError, TypeError, AttributeError, StopIteration, RuntimeError)
"""What networkx raises on a corrupt file, beside its own errors."""


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    require("networkx", "graphs", file.name)
    import networkx

    if reading.kind == "vectors":
        raise InputError(f"{file.name} is a graph, so it holds no vectors")
    title, read = _READERS[reading.format]
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = read(networkx, file, reading)
    except InputError:
        raise
    except (networkx.NetworkXException, *_DAMAGE) as error:
        raise InputError(f"{file.name}: can't be read as {title} ({str(error) or 'it ends early'})") from None
    for *_, attributes in graph.edges(data=True):
        attributes.pop("id", None)  # the file's own number for the edge
    return replace(networkx_log(graph, reading, file.name), layout=title)


def _graphml(networkx: Any, file: File, reading: Reading) -> Any:
    with unpacked(file) as stream:
        text = stream.read()
    bare = b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    graphs = list(networkx.GraphMLReader()(string=text.replace(b"<graphml>", bare, 1)))
    if not graphs:
        raise InputError(f"{file.name} holds no graph")
    numbered = {f"graph {i}": graph for i, graph in enumerate(graphs, 1)}
    graph = only_reading(file.name, "the graph", numbered, "Save one as a file of its own")
    for *_, attributes in graph.edges(data=True):
        attributes.update(graph.graph.get("edge_default", {}) | attributes)
    return graph


def _gexf(networkx: Any, file: File, reading: Reading) -> Any:
    with unpacked(file) as stream:
        return networkx.read_gexf(stream)


def _gml(networkx: Any, file: File, reading: Reading) -> Any:
    """Nodes are known by their labels, as networkx has it, if those tell them apart."""
    # Without this, networkx refuses an edge that is repeated.
    text = re.sub(
        r"(?m)^\s*graph\s*\[(?![^\[]*\bmultigraph\b)", r"\g<0> multigraph 1 ", _text(file, reading), count=1
    )
    graph = networkx.parse_gml(text, label=None)
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) == len(graph):
        return networkx.relabel_nodes(graph, labels)
    if labels:
        account(file.name, "nodes are known by their ids, as their labels are repeated or missing")
    return graph


def _pajek(networkx: Any, file: File, reading: Reading) -> Any:
    """networkx would misread the lists of neighbours, and merge nodes that share a label."""
    lines = [line for line in map(str.strip, _text(file, reading).splitlines()) if line[:1] not in ("", "%")]
    sections = [line.lower().split() for line in lines if line.startswith("*")]
    counts = [int(words[1]) for words in sections if words[0] == "*vertices"]
    for words in sections:
        if words[0] not in ("*network", "*vertices", "*edges", "*arcs", "*matrix") or len(counts) > 1:
            raise InputError(f"{file.name}: only one network of *Edges, *Arcs or a *Matrix can be read")
    start = next((i for i, line in enumerate(lines, 1) if line.lower().startswith("*vertices")), 0)
    if counts and all(line.startswith("*") for line in lines[start : start + 1]):  # no labels
        check_declared(file.name, counts[0], file.size)
        lines[start:start] = (f"{node} {node}" for node in range(1, counts[0] + 1))
    # networkx takes a later heading for an edge, if it has several words.
    graph = networkx.parse_pajek(re.sub(r"(?i)^(\*(edges|arcs))\s.*", r"\1", line) for line in lines)
    if counts and len(graph) != counts[0]:
        raise InputError(
            f"{file.name} counts {counts[0]:,} vertices, but has {len(graph):,}: a label is repeated, or an "
            "edge has an unknown end"
        )
    return graph


def _text(file: File, reading: Reading) -> str:
    with closing(chunks_of(file, reading)) as chunks:
        lines = b"".join(chunks).splitlines()
    return "\n".join(decoded(line, file.name, number) for number, line in enumerate(lines, 1))


_READERS = {
    "graphml": ("GraphML", _graphml),
    "gexf": ("GEXF", _gexf),
    "gml": ("GML", _gml),
    "pajek": ("Pajek", _pajek),
}
