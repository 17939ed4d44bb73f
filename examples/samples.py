"""Write the small, made-up data sets of the guides into a folder: python examples/samples.py FOLDER"""

import csv
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

SHOPS = ["north", "south", "east", "west"]
QUALITIES = (
    "Amber Bitter Broken Copper Distant Electric Endless Faded Frozen Gentle Golden Hollow Lonely Midnight "
    "Narrow Northern Paper Quiet Restless Scarlet Silent Silver Sleeping Velvet Wandering Wooden"
)
THINGS = (
    "Anchor Balloon Bridge Candle Canyon Carousel Circus Compass Desert Engine Feather Garden Glacier "
    "Harbour Highway Island Kettle Ladder Lantern Meadow Mirror Mountain Orchard Parade Planet Postcard "
    "Railway River Shadow Signal Station Thunder Tunnel Valley Whistle Window"
)


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def listings(rng, songs=300):
    """Each song as one to four shops list it, with their slips. Gives the rows, and the song of each."""

    def phrase():
        return f"{rng.choice(QUALITIES.split())} {rng.choice(THINGS.split())}"

    def slipped(text):
        at = rng.randint(1, len(text) - 1)
        slips = [text.upper(), text[:at] + text[at + 1 :], text[:at] + text[at] + text[at:]]
        return slips[rng.randint(3)] if rng.rand() < 0.3 else text

    bands = [f"The {phrase()}s" for _ in range(songs // 2)]
    rows, truth = [], []
    for song in range(songs):
        title, band, year = phrase(), rng.choice(bands), rng.randint(1970, 2020)
        for shop in rng.permutation(SHOPS)[: rng.randint(1, 5)]:
            edition = " (remastered)" if rng.rand() < 0.1 else ""
            artist = band.removeprefix("The ") if rng.rand() < 0.2 else band
            rows.append([len(rows) + 1, shop, slipped(title) + edition, slipped(artist), year])
            truth.append(song)
    return rows, np.array(truth)


def scored_pairs(rng, truth):
    """As a record linker might score the rows: it misses some true pairs, and believes some false ones."""
    same = truth[:, None] == truth
    u, v = np.nonzero(np.triu(rng.rand(*same.shape) < np.where(same, 0.9, 0.004), 1))
    return u, v, np.where(same[u, v], rng.beta(6, 1, len(u)), rng.beta(0.8, 3, len(u))).round(3)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.RandomState(0)  # its numbers are the same in every version of NumPy

    rows, truth = listings(rng)
    write(folder / "songs.csv", ["id", "shop", "title", "artist", "year"], rows)
    write(folder / "truth.csv", ["id", "cluster"], enumerate(truth, 1))
    for shop in SHOPS[:2]:
        write(folder / f"{shop}.csv", ["title", "artist"], (row[2:4] for row in rows if row[1] == shop))

    u, v, scores = scored_pairs(rng, truth)
    write(folder / "pairs.csv", ["u", "v", "score"], zip(u + 1, v + 1, scores, strict=True))
    likely = scores >= 0.5
    graph = coo_array((scores[likely], (u[likely], v[likely])), shape=(len(rows), len(rows)))
    write(folder / "components.csv", ["id", "cluster"], enumerate(connected_components(graph)[1], 1))

    groups = rng.permutation(1200) // 12
    vectors = (rng.randn(100, 32)[groups] + 0.6 * rng.randn(1200, 32)).astype(np.float32)
    np.save(folder / "vectors.npy", vectors)
    table = pa.table({"id": np.arange(1200), "vector": list(vectors)})
    pq.write_table(table[:1000], folder / "monday.parquet")
    pq.write_table(table[1000:], folder / "tuesday.parquet")

    write(folder / "five.csv", ["u", "v"], ["ab", "ac", "bc", "cd", "de"])


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
