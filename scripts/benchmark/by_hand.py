"""The hand-written side: prepared requests whose replies are read but hardly parsed."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .cluster import JSON, Cluster, encode, in_parallel
from .data import SHARDS, Mapping

CBOR = "application/cbor"
# The most buckets that one reply may hold.
ALL_BUCKETS = 65_535
Work = Callable[[], object]


@dataclass(frozen=True)
class Search:
    """One request. In its body, `NAME.keyword` stands for a string's exact field."""

    body: dict[str, Any]
    filter_path: str
    # A second request, for the small side of a join.
    with_airlines: bool = False

    def prepare(self, cluster: Cluster, mapping: Mapping) -> Work:
        """Checks that the reply is whole, then gives the work to time."""
        body = encode({"size": 0, "track_total_hits": False} | self.body)
        body = body.replace(b".keyword", mapping.keyword_suffix.encode())
        path = f"/{mapping.flights}/_search"
        require_whole(cluster.send("POST", path, body))
        requests = [(f"{path}?filter_path={self.filter_path}", body)]
        if self.with_airlines:
            airlines = f"/{mapping.airlines}/_search?filter_path=hits.hits._source"
            requests.append((airlines, encode({"size": 100})))
        return lambda: [cluster.send("POST", *request) for request in requests]


def require_whole(reply: bytes) -> None:
    parsed = json.loads(reply)
    pages = [a for a in parsed.get("aggregations", {}).values() if "after_key" in a]
    is_cut = re.search(rb'"sum_other_doc_count":[1-9]', reply) or any(
        len(page["buckets"]) >= ALL_BUCKETS for page in pages
    )
    if parsed["timed_out"] or parsed["_shards"]["failed"] or is_cut:
        raise RuntimeError(f"a hand-written request got a partial reply: {reply[:300]!r}")


@dataclass(frozen=True)
class Scan:
    """A scroll for each shard, side by side: doc values as JSON, or else `_source` as CBOR."""

    doc_values: tuple[str, ...] = ()

    def prepare(self, cluster: Cluster, mapping: Mapping) -> Work:
        """Checks that every row arrives, then gives the work to time."""
        key, accept = ("fields", JSON) if self.doc_values else ("_source", CBOR)
        body: dict[str, Any] = {"size": 10_000, "sort": ["_doc"]}
        if self.doc_values:
            body |= {"stored_fields": "_none_", "docvalue_fields": self.doc_values}
        options = f"scroll=1m&filter_path=_scroll_id,hits.hits.{key}"

        def scroll(shard: int, inspect: Callable[[bytes], object]) -> None:
            path = f"/{mapping.flights}/_search?preference=_shards:{shard}&{options}"
            page = cluster.send("POST", path, encode(body), accept)
            cursor = encode({"scroll_id": scroll_id(page)})
            # After filter_path, the page past the end holds only the cursor.
            while len(page) > len(cursor) + 16:
                inspect(page)
                page = cluster.send("POST", f"/_search/scroll?{options}", cursor, accept)
            cluster.send("DELETE", "/_search/scroll", cursor)

        def scan(inspect: Callable[[bytes], object]) -> None:
            in_parallel(lambda shard: scroll(shard, inspect), range(SHARDS))

        hits: list[int] = []
        scan(lambda page: hits.append(page.count(key.encode())))
        if sum(hits) != mapping.rows:
            raise RuntimeError(f"a hand-written scan got {sum(hits)} of {mapping.rows} rows")
        return lambda: scan(len)


def scroll_id(page: bytes) -> str:
    """The first value of a JSON or CBOR page."""
    value = page[:1024].partition(b"_scroll_id")[2]
    if page.startswith(b"{"):
        return value.split(b'"')[2].decode()
    # A CBOR string of up to 255 bytes: 0x78, its length, its text.
    assert value[0] == 0x78
    return value[2 : 2 + value[1]].decode()
