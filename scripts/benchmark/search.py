"""Full text, vectors and places on Elasticsearch 8, each against the same request sent by hand."""

import json
import os
import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

from .cluster import Cluster, encode, prepare_bulks
from .data import SHARDS, settle
from .report import Table, progress, timed, verdict
from .stage import Stage

INDEX = "notes"
ROWS = 200_000
WORDS = 5000
DIMENSIONS = 16
FACTOR, ALLOWANCE_MS = 1.25, 3
VECTOR = [0.25] * DIMENSIONS
CENTRE = [-77, 38.9]
CORNERS = [[-77.4, 38.5], [-76.6, 38.6], [-77, 38.8], [-77.1, 39.3], [-77.4, 38.5]]
POLYGON = ", ".join(f"{lon} {lat}" for lon, lat in CORNERS)
MAPPING = {
    "body": {"type": "text"},
    "title": {"type": "text"},
    "n": {"type": "integer"},
    "loc": {"type": "geo_point"},
    "v": {
        "type": "dense_vector",
        "dims": DIMENSIONS,
        "similarity": "l2_norm",
        "index_options": {"type": "hnsw"},
    },
}
Form = tuple[str, dict[str, Any]]


def best(condition: str, query: dict[str, Any]) -> Form:
    return f"SELECT _id, _score FROM {INDEX} WHERE {condition} ORDER BY _score DESC LIMIT 10", {
        "query": query
    }


def counted(condition: str, query: dict[str, Any]) -> Form:
    return f"SELECT count(*) FROM {INDEX} WHERE {condition}", {
        "size": 0,
        "track_total_hits": True,
        "query": query,
    }


def estimated(call: str, aggregation: dict[str, Any]) -> Form:
    return f"SELECT {call} FROM {INDEX}", {"size": 0, "aggs": {"e": aggregation}}


FORMS = {
    "match": best("match(body, 'w20 w300')", {"match": {"body": "w20 w300"}}),
    "match_phrase": best("match_phrase(body, 'w1 w2')", {"match_phrase": {"body": "w1 w2"}}),
    "multi_match": best(
        "multi_match(ARRAY[title, body], 'w20')",
        {"multi_match": {"query": "w20", "fields": ["title", "body"]}},
    ),
    "query_string": best(
        "query_string('body:(w20 AND w30)')", {"query_string": {"query": "body:(w20 AND w30)"}}
    ),
    "es_query": counted("""es_query('{"prefix": {"body": "w12"}}')""", {"prefix": {"body": "w12"}}),
    "highlight": (
        f"SELECT _id, highlight(body) FROM {INDEX} WHERE match(body, 'w20') ORDER BY _score DESC LIMIT 10",
        {
            "query": {"match": {"body": "w20"}},
            "highlight": {"fields": {"body": {"number_of_fragments": 0}}},
        },
    ),
    "knn": (
        f"SELECT _id FROM {INDEX} ORDER BY v <-> '{VECTOR}' LIMIT 10",
        {"query": {"knn": {"field": "v", "query_vector": VECTOR, "num_candidates": 100}}},
    ),
    "distinct_sketch": estimated("count(DISTINCT n)", {"cardinality": {"field": "n"}}),
    "median_sketch": estimated(
        "percentile_cont(0.5) WITHIN GROUP (ORDER BY n)",
        {"percentiles": {"field": "n", "percents": [50]}},
    ),
    "within_distance": counted(
        "ST_DWithin(loc, ST_Point(-77, 38.9), 5000)",
        {"geo_distance": {"distance": "5000m", "loc": CENTRE}},
    ),
    # No note lies on an edge, where the cluster's box would count it and ST_Within does not.
    "within_box": counted(
        "ST_Within(loc, ST_MakeEnvelope(-77.2, 38.61, -76.9, 39))",
        {"geo_bounding_box": {"loc": {"bottom_left": [-77.2, 38.61], "top_right": [-76.9, 39]}}},
    ),
    "within_polygon": counted(
        f"ST_Within(loc, 'POLYGON(({POLYGON}))')", {"geo_polygon": {"loc": {"points": CORNERS}}}
    ),
    "nearest_points": (
        f"SELECT _id FROM {INDEX} ORDER BY ST_Distance(loc, ST_Point(-77, 38.9)) LIMIT 10",
        {"sort": [{"_geo_distance": {"loc": CENTRE}}]},
    ),
}


def measure(stage: Stage) -> bool:
    """Whether every answer was that of its request."""
    url = os.environ["ELASTIGRES_TEST_ES8"]
    cluster = Cluster(url)
    load(cluster)
    title = f"Search: best run in ms; target {FACTOR} x by hand + {ALLOWANCE_MS}"
    table = Table(title, "Form", "elastigres", "By hand", "Ratio", "Verdict")
    all_correct = True
    with replace(stage.product, cluster_url=url).serve() as server:
        database = server.connect()
        database.execute("SET elastigres.approximate = on")
        for name, (sql, body) in FORMS.items():
            request = encode({"_source": False, "track_total_hits": False} | body)
            send = partial(cluster.send, "POST", f"/{INDEX}/_search", request)
            turns = [
                (timed(partial(database.execute, sql)), timed(send)) for _ in range(4 * stage.runs)
            ]
            (_, result), (_, reply) = turns[-1]
            found = [(result.get_value(row, 0) or b"").decode() for row in range(result.ntuples)]
            correct = agrees(found, json.loads(reply))
            ours, theirs = (min(turn[side][0] for turn in turns[-stage.runs :]) for side in (0, 1))
            outcome = verdict(correct=correct, met=ours <= FACTOR * theirs + ALLOWANCE_MS)
            table.row(name, ours, theirs, f"{ours / theirs:.2f}", outcome)
            all_correct &= correct
    return all_correct


def agrees(found: list[str], reply: dict[str, Any]) -> bool:
    if estimate := reply.get("aggregations", {}).get("e"):
        wanted = float(estimate.get("value") or estimate["values"]["50.0"])
        return abs(float(found[0]) - wanted) <= wanted / 100
    hits = reply["hits"]
    return sorted(found) == (
        sorted(hit["_id"] for hit in hits["hits"]) or [str(hits["total"]["value"])]
    )


def load(cluster: Cluster) -> None:
    if cluster.count(INDEX) == ROWS:
        return
    progress(f"loading {ROWS:,} generated notes")
    settings = {"number_of_shards": SHARDS, "number_of_replicas": 0, "requests.cache.enable": False}
    cluster.delete(INDEX)
    cluster.call("PUT", f"/{INDEX}", {"settings": settings, "mappings": {"properties": MAPPING}})
    cluster.load(INDEX, prepare_bulks(notes()))
    settle(cluster, INDEX)


def notes() -> Iterator[bytes]:
    """Words are as unevenly common as in a language. Every fourth note has a vector."""
    dice = random.Random(9)
    ranks = range(1, WORDS + 1)
    text = partial(
        dice.choices,
        [f"w{rank}" for rank in ranks],
        cum_weights=list(accumulate(1 / rank for rank in ranks)),
    )
    for number in range(ROWS):
        yield encode(
            {
                "title": " ".join(text(k=4)),
                "body": " ".join(text(k=dice.randint(10, 60))),
                "n": dice.randrange(50_000),
                "loc": [round(corner + dice.random(), 6) for corner in (-77.5, 38.4)],
                "v": None if number % 4 else [round(dice.random(), 3) for _ in VECTOR],
            }
        )
