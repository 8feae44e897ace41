"""The queries, each beside the best request found for it."""

from dataclasses import dataclass
from typing import Any

from .by_hand import ALL_BUCKETS, Scan, Search
from .data import COLUMNS, DYNAMIC


@dataclass(frozen=True)
class Query:
    name: str
    sql: str
    by_hand: Search | Scan | None
    # The target is so many times the hand-written request, plus so many milliseconds.
    target: tuple[float, float] = (1.25, 3)


def terms(field: str, size: int, **aggs: Any) -> dict[str, Any]:
    return {"terms": {"field": f"{field}.keyword", "size": size}, "aggs": aggs}


def grouped(aggregation: dict[str, Any], *, with_airlines: bool = False) -> Search:
    return Search({"aggs": {"g": aggregation}}, "aggregations", with_airlines)


SCAN_TARGET = (1.5, 0)
DASHBOARD_TARGET = (2, 3)

TWELVE = [
    Query(
        "lookup",
        "SELECT * FROM {flights} WHERE id = 777777",
        Search({"size": 10, "query": {"term": {"id": 777777}}}, "hits.hits._source"),
    ),
    Query(
        "count",
        "SELECT count(*) FROM {flights} WHERE origin = 'JFK' AND dep_delay > 60",
        Search(
            {
                "track_total_hits": True,
                "query": {
                    "bool": {
                        "filter": [
                            {"term": {"origin.keyword": "JFK"}},
                            {"range": {"dep_delay": {"gt": 60}}},
                        ]
                    }
                },
            },
            "hits.total",
        ),
    ),
    Query(
        "group",
        "SELECT carrier, count(*), avg(dep_delay) FROM {flights} GROUP BY carrier ORDER BY carrier",
        grouped(terms("carrier", 100, v={"stats": {"field": "dep_delay"}})),
    ),
    Query(
        "routes",
        "SELECT origin, dest, count(*), max(dep_delay) FROM {flights} GROUP BY origin, dest ORDER BY origin, dest",
        grouped(terms("origin", 10, g=terms("dest", 200, v={"max": {"field": "dep_delay"}}))),
    ),
    Query(
        "top_groups",
        "SELECT tailnum, count(*) AS n FROM {flights} WHERE tailnum IS NOT NULL GROUP BY tailnum ORDER BY n DESC, tailnum LIMIT 10",
        grouped(terms("tailnum", 5000)),
    ),
    Query(
        "distinct",
        "SELECT count(DISTINCT tailnum) FROM {flights}",
        grouped(terms("tailnum", 5000)),
    ),
    Query(
        "months",
        "SELECT date_trunc('month', time_hour) AS m, count(*) FROM {flights} GROUP BY 1 ORDER BY 1",
        grouped({"date_histogram": {"field": "time_hour", "calendar_interval": "month"}}),
    ),
    Query(
        "top_rows",
        "SELECT id, dep_delay FROM {flights} WHERE dep_delay IS NOT NULL ORDER BY dep_delay DESC, id LIMIT 10",
        Search(
            {
                "size": 10,
                "query": {"exists": {"field": "dep_delay"}},
                "sort": [{"dep_delay": "desc"}, {"id": "asc"}],
                "stored_fields": "_none_",
            },
            "hits.hits.sort",
        ),
    ),
    Query(
        "join",
        "SELECT a.name, count(*), sum(f.distance) FROM {flights} f JOIN {airlines} a ON a.carrier = f.carrier GROUP BY a.name ORDER BY a.name",
        grouped(terms("carrier", 100, v={"sum": {"field": "distance"}}), with_airlines=True),
    ),
    Query(
        "expression",
        "SELECT count(*) FROM {flights} WHERE arr_delay > dep_delay + 30",
        grouped(
            {
                "composite": {
                    "size": ALL_BUCKETS,
                    "sources": [
                        {"a": {"terms": {"field": "arr_delay"}}},
                        {"d": {"terms": {"field": "dep_delay"}}},
                    ],
                }
            }
        ),
    ),
    Query(
        "narrow_scan",
        "SELECT sum((id * dep_delay + arr_delay) % 1000) FROM {flights}",
        Scan(doc_values=("id", "dep_delay", "arr_delay")),
        (1.25, 0),
    ),
    Query(
        "wide_scan",
        "SELECT sum((id + year + month + day + dep_time + sched_dep_time + dep_delay + arr_time"
        " + sched_arr_time + arr_delay + flight + air_time + distance + hour + minute"
        " + length(carrier) + length(tailnum) + length(origin) + length(dest)) % 1000),"
        " max(time_hour) FROM {flights}",
        Scan(),
        SCAN_TARGET,
    ),
]

EXPORT = Query(
    "export",
    f"COPY (SELECT id, {', '.join(COLUMNS)} FROM {{flights}}) TO STDOUT",
    Scan(),
    SCAN_TARGET,
)

DASHBOARD = [
    Query(
        "function_key",
        "SELECT lower(left(dest, 1)), count(*), avg(distance) FROM {flights} GROUP BY 1 ORDER BY 1",
        grouped(terms("dest", 200, v={"sum": {"field": "distance"}})),
        DASHBOARD_TARGET,
    ),
    Query(
        "case_key",
        "SELECT CASE WHEN dep_delay > 60 THEN 'late' WHEN dep_delay > 0 THEN 'behind' ELSE 'on time' END,"
        " count(*), avg(distance) FROM {flights} GROUP BY 1 ORDER BY 1",
        grouped(
            {
                "range": {
                    "field": "dep_delay",
                    "missing": 0,
                    "ranges": [{"to": 1}, {"from": 1, "to": 61}, {"from": 61}],
                },
                "aggs": {"v": {"sum": {"field": "distance"}}},
            }
        ),
        DASHBOARD_TARGET,
    ),
    Query(
        "median",
        "SELECT origin, percentile_cont(0.5) WITHIN GROUP (ORDER BY dep_delay) FROM {flights} GROUP BY 1 ORDER BY 1",
        grouped(terms("origin", 10, g={"terms": {"field": "dep_delay", "size": 2000}})),
        DASHBOARD_TARGET,
    ),
    Query(
        "in_subquery",
        "SELECT count(*), avg(dep_delay) FROM {flights}"
        " WHERE carrier IN (SELECT carrier FROM {airlines} WHERE name LIKE '%Air Lines%')",
        Search(
            {
                "track_total_hits": True,
                "query": {"terms": {"carrier.keyword": ["DL", "UA"]}},
                "aggs": {"v": {"stats": {"field": "dep_delay"}}},
            },
            "hits.total,aggregations",
            with_airlines=True,
        ),
        DASHBOARD_TARGET,
    ),
    Query(
        "days",
        "SELECT date_trunc('day', time_hour), count(*), avg(dep_delay) FROM {flights} GROUP BY 1 ORDER BY 1",
        grouped(
            {
                "date_histogram": {"field": "time_hour", "calendar_interval": "day"},
                "aggs": {"v": {"stats": {"field": "dep_delay"}}},
            }
        ),
        DASHBOARD_TARGET,
    ),
]

# No one request answers these, so their target is the better peer.
LARGE = [
    Query(
        "million_groups",
        "SELECT count(*), max(n) FROM (SELECT tailnum, time_hour, count(*) AS n FROM {flights} GROUP BY 1, 2) g",
        None,
    ),
    Query(
        "large_join",
        f"SELECT count(*), sum(a.distance - b.air_time) FROM {{flights}} a JOIN {DYNAMIC.flights} b ON b.id = a.id",
        None,
    ),
]
