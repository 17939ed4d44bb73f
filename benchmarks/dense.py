"""The default `cluster` on dense graphs, beside plain Pivot. Times include comparing the vectors."""

import streamcc
from benchmarks import data


def main() -> None:
    arguments = data.parser(__doc__).parse_args()
    banking, fashion = data.minilm(arguments.data, "banking77"), data.fashion(arguments.fashion)
    streamcc.cluster(banking, threshold=0.6, time_limit=1)  # loads the kernels
    data.table(["data", "edges", "time", "÷ Pivot's", "gap", "gap in `--time-limit 2`"])
    for name, vectors, threshold in (
        ("banking77", banking, 0.6),
        ("banking77", banking, 0.45),
        ("Fashion", fashion, 0.85),
    ):
        pivot, default, hurried = (
            streamcc.cluster(vectors, threshold=threshold, **options)
            for options in ({"method": "pivot"}, {}, {"time_limit": 2})
        )
        data.row(
            f"{name} at {threshold}",
            f"{default.edges:,}",
            f"{default.seconds:.1f} s",
            f"{default.seconds / pivot.seconds:.1f}",
            f"{default.gap:.1%}",
            f"{hurried.gap:.1%}",
        )


if __name__ == "__main__":
    main()
