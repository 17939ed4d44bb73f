"""Check a certificate of `streamcc bound`, without streamcc: python verify.py EDGES CERTIFICATE

EDGES has two ids a line, separated by spaces, and then their score if the bound used one. A line without
spaces is split at commas. If the bound relies on constraints, name them as for `bound`, with records in CSV.
The exit code is 0 only if the claimed `lower_bound` is proven.
"""

import argparse
import csv
import json
import math
import sys
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from itertools import combinations, pairwise


def require(holds: bool, fault: str, where: object) -> None:
    """Unlike `assert`, this survives `python -O`."""
    if not holds:
        raise AssertionError(f"{fault} in {where}")


def is_number(value: object) -> bool:
    """Not NaN, an infinity, a string or a boolean."""
    return type(value) is int or (type(value) is float and math.isfinite(value))


def is_infinite(score: str) -> bool:
    return score.lower().lstrip("+-") in ("inf", "infinity")


def parse(line: str) -> dict:
    def unambiguous(fields: list[tuple[str, object]]) -> dict:
        require(len(dict(fields)) == len(fields), "a field is repeated", fields)
        return dict(fields)

    found = json.loads(line, object_pairs_hook=unambiguous)
    require(isinstance(found, dict), "there is no JSON object", line)
    return found


def check_claim(claim: dict) -> None:
    require(type(claim.get("schema")) is int and claim["schema"] == 1, "the schema is unknown", claim)
    require(claim.get("method") in ("stars", "wedges", "lp", "cycles"), "the method is unknown", claim)
    require(is_number(claim.get("lower_bound")), "the bound is not a finite number", claim)
    require(claim["lower_bound"] >= 0, "the bound is negative", claim)
    for name in "clusters", "cost", "gap":
        require(claim.get(name) is None, f"a packing can't prove the {name}", claim)


def most_claimable(total: Fraction, claim: dict) -> Fraction:
    """The LP's weights and claim are rounded. Costs are whole, so the next whole number is proven too.

    Scores are rounded to nine digits, so a weighted claim is checked to one part in a million.
    """
    if claim["objective"] == "weighted":
        return total + total / 10**6
    rounded = total + total / 10**5 + Fraction(1, 10**6)
    return min(rounded, Fraction(math.ceil(total))) if claim["method"] == "lp" else total


def proven(edges: set[frozenset[str]], stars: list[dict], objective: str) -> Fraction:
    """Any clustering makes len(leaves) - 1 mistakes in each star, and no pair is charged more than once."""
    require(objective in ("editing", "deletion"), "the objective is unknown", repr(objective))
    total, charged = Fraction(0), Counter()
    for star in stars:
        centre, leaves, weight = star.get("centre"), star.get("leaves"), star.get("weight", 1)
        require(star.keys() <= {"centre", "leaves", "weight"}, "a field is unknown", star)
        require(isinstance(leaves, list) and len(leaves) > 0, "there is no list of leaves", star)
        require(all(isinstance(node, str) for node in (centre, *leaves)), "an id is not a string", star)
        require(is_number(weight), "the weight is not a finite number", star)
        weight = weight if isinstance(weight, int) else Fraction(weight)  # Sums of floats would round.
        spokes = [frozenset((centre, leaf)) for leaf in leaves]
        rim = [frozenset(pair) for pair in combinations(leaves, 2)]
        require(weight > 0, "the weight is not positive", star)
        require(len({centre, *leaves}) == len(leaves) + 1, "a node is repeated", star)
        require(edges.issuperset(spokes), "a leaf is not adjacent to the centre", star)
        require(edges.isdisjoint(rim), "two leaves are adjacent", star)
        for pair in spokes + rim if objective == "editing" else spokes:
            charged[pair] += weight
            require(charged[pair] <= 1, "a pair is charged more than once", star)
        total += weight * (len(leaves) - 1)
    return total


def weights_of(rows: list[list[str]], claim: dict) -> tuple[dict[frozenset[str], Fraction], Fraction | float]:
    """Of each listed pair, by its last row, and of any other."""
    objective = claim.get("objective")
    require(objective in ("editing", "deletion", "weighted"), "the objective is unknown", repr(objective))
    if objective != "weighted":
        return dict.fromkeys(edges_of(rows, claim), Fraction(1)), -1 if objective == "editing" else -math.inf
    require(is_number(claim.get("unlisted")) and claim["unlisted"] >= 0, "`unlisted` is no cost", claim)
    return margins_of(rows, claim), -Fraction(str(claim["unlisted"]))


def edges_of(rows: list[list[str]], claim: dict) -> set[frozenset[str]]:
    """Rows with scores are edges only from the threshold on."""
    if claim.get("similarity") in ("score", "distance") and any(len(row) > 2 for row in rows):
        return {pair for pair, margin in margins_of(rows, claim).items() if margin >= 0}
    return {frozenset(row[:2]) for row in rows}


def margins_of(rows: list[list[str]], claim: dict) -> dict[frozenset[str], Fraction]:
    """How far each pair's last score is on the similar side of the threshold."""
    require(is_number(claim.get("threshold")), "the threshold is not a finite number", claim)
    require(all(len(row) > 2 for row in rows), "a pair has no score", "the edges")
    if rows and not any(map(str.isdigit, rows[0][2])) and not is_infinite(rows[0][2]):
        rows = rows[1:]  # a header
    sign, threshold = -1 if claim.get("similarity") == "distance" else 1, Fraction(str(claim["threshold"]))
    scores = {frozenset(row[:2]): row[2] for row in rows if row[0] != row[1]}
    weights = {
        pair: sign * (Fraction(text) - threshold) for pair, text in scores.items() if not is_infinite(text)
    }
    most = max(map(abs, weights.values()), default=0) or Fraction(1)  # what an infinite score weighs
    for pair in scores.keys() - weights.keys():
        weights[pair] = sign * (most if float(scores[pair]) > 0 else -most)
    return weights


def proven_by_cycles(
    cost_of: Callable[[frozenset[str], bool], Fraction | float], cycles: list[dict]
) -> Fraction:
    """Any clustering splits a pair of each path or joins its ends. A pair that is charged more than it
    weighs, as rounding may cause, takes the excess off the total."""
    total, charged = Fraction(0), Counter()
    for cycle in cycles:
        path, amount = cycle.get("cycle"), cycle.get("amount")
        require(cycle.keys() == {"cycle", "amount"}, "a field is unknown or missing", cycle)
        require(
            isinstance(path, list) and all(isinstance(node, str) for node in path), "there is no path", cycle
        )
        require(len(set(path)) == len(path) > 1, "a node is repeated, or the path is too short", cycle)
        require(is_number(amount) and amount > 0, "the amount is not a positive number", cycle)
        for pair in map(frozenset, pairwise(path)):
            charged[pair, False] += Fraction(str(amount))
        charged[frozenset((path[0], path[-1])), True] += Fraction(str(amount))
        total += Fraction(str(amount))
    return total - sum(max(0, amount - cost_of(*mistake)) for mistake, amount in charged.items())


def rows_of(path: str | None) -> list[list[str]]:
    if path is None:
        return []
    with open(path, encoding="utf-8") as file:
        rows = [line.split() for line in file if line.strip() and not line.startswith(("#", "%"))]
    return [row if len(row) > 1 else row[0].split(",") for row in rows]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "edges", "certificate", "--must-link", "--cannot-link", "--records", "--one-per":
        parser.add_argument(name)
    given = parser.parse_args()
    with open(given.certificate, encoding="utf-8") as certificate:
        claim, *lines = [parse(line) for line in certificate] or [{}]
    check_claim(claim)
    if claim["method"] != "cycles":
        total = proven(edges_of(rows_of(given.edges), claim), lines, claim.get("objective"))
    else:
        weights, unlisted = weights_of(rows_of(given.edges), claim)
        must, cannot = (
            {frozenset(row[:2]) for row in rows_of(path)} for path in (given.must_link, given.cannot_link)
        )
        values = {}
        if given.one_per:
            with open(given.records, encoding="utf-8", newline="") as records:
                table = csv.DictReader(records)
                name = "id" if "id" in (table.fieldnames or ()) else "unique_id"
                values = {row[name]: row[given.one_per] for row in table}

        def cost_of(pair: frozenset[str], joined: bool) -> Fraction | float:
            a, b = map(values.get, pair)
            if (pair in cannot or (a and a == b)) if joined else pair in must:
                return math.inf
            return max(0, -weights.get(pair, unlisted) if joined else weights.get(pair, unlisted))

        total = proven_by_cycles(cost_of, lines)
    print(f"claimed {claim['lower_bound']}, proven {float(total):.15g}")
    return claim["lower_bound"] <= most_claimable(total, claim)


if __name__ == "__main__":
    try:
        sys.exit(0 if main() else 1)
    except AssertionError as fault:
        sys.exit(f"not proven: {fault}")
