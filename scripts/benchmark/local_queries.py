"""Questions that no request can answer, in SQL that PostgreSQL and DuckDB both take."""

from .queries import TWELVE

EIGHT = {
    "narrow_scan": next(query.sql for query in TWELVE if query.name == "narrow_scan"),
    "window": """SELECT count(*) FROM (
        SELECT dep_delay - lag(arr_delay) OVER (PARTITION BY tailnum ORDER BY time_hour, id) AS d
        FROM {flights}) x WHERE d > 30""",
    "worst_per_plane": """SELECT sum(dep_delay) FROM (
        SELECT dep_delay,
            row_number() OVER (PARTITION BY tailnum ORDER BY dep_delay DESC NULLS LAST, id) AS n
        FROM {flights}) x WHERE n <= 3""",
    "self_join": """SELECT count(*) FROM {flights} a
        JOIN {flights} b ON b.id = a.id + 1 AND a.carrier = b.carrier""",
    "many_groups": """SELECT count(*), max(n) FROM (
        SELECT tailnum, time_hour, count(*) AS n FROM {flights} GROUP BY 1, 2) x""",
    "decimals": """SELECT carrier,
        sum(distance * 1.609 * (1 - dep_delay * 0.001) + id * 0.01 + air_time + arr_delay)
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "strings": """SELECT
        count(DISTINCT lower(tailnum) || '-' || origin || '-' || dest || '-' || flight)
        FROM {flights} WHERE tailnum ILIKE 'n%a%'""",
    "local_time": """SELECT
        extract(isodow FROM time_hour + dep_delay * interval '1 minute')::int AS d,
        sum(air_time + arr_delay + distance) FROM {flights} GROUP BY 1 ORDER BY 1""",
}
# More of the same kinds, which show whether tuning for the eight carries over.
OTHERS = {
    "running_sum": """SELECT max(flown), sum(flown) FROM (
        SELECT sum(distance) OVER (PARTITION BY tailnum ORDER BY time_hour, id) AS flown
        FROM {flights}) x""",
    "rank": """SELECT origin, sum(place) FROM (
        SELECT origin, rank() OVER (PARTITION BY dest ORDER BY arr_delay DESC NULLS LAST) AS place
        FROM {flights}) x GROUP BY 1 ORDER BY 1""",
    "outer_join": """SELECT count(*) AS pairs, count(b.id) AS matched FROM {flights} a
        LEFT JOIN {flights} b
        ON b.tailnum = a.tailnum AND b.time_hour = a.time_hour + interval '24 hours'""",
    "distinct_by_group": """SELECT carrier,
        count(DISTINCT tailnum) AS planes, count(DISTINCT time_hour) AS hours
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "distinct_on": """SELECT count(*), sum(id) FROM (
        SELECT DISTINCT ON (tailnum, month) id FROM {flights}
        ORDER BY tailnum, month, dep_delay DESC NULLS LAST, id) x""",
    # DuckDB divides decimals as floats, which hold a half exactly and round it alike.
    "division": """SELECT origin, sum(round(distance * 60.0 / air_time))::bigint AS speeds,
        sum(round(distance * 1.609 + dep_delay * 0.005, 2)) AS costs
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "substrings": """SELECT substr(tailnum, 2, 1) AS digit,
        sum(length(split_part(replace(origin || '-' || tailnum, 'A', '-'), '-', 2)))
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "calendar": """SELECT extract(month FROM date_trunc('week', time_hour))::int AS m,
        count(*), sum(extract(hour FROM time_hour)::int) FROM {flights} GROUP BY 1 ORDER BY 1""",
    "statistics": """SELECT carrier, avg(arr_delay)::numeric(9, 3) AS mean,
        stddev(arr_delay)::numeric(9, 3) AS spread, corr(arr_delay, dep_delay)::numeric(9, 3) AS r
        FROM {flights} GROUP BY 1 ORDER BY 1""",
    "percentiles": """SELECT carrier,
        (percentile_cont(0.5) WITHIN GROUP (ORDER BY arr_delay))::numeric(9, 2) AS median,
        (percentile_cont(0.75) WITHIN GROUP (ORDER BY air_time))::numeric(9, 2) AS quartile
        FROM {flights} GROUP BY 1 ORDER BY 1""",
}
