-- Grafana, through pgx. Saving the data source:
-- @columns supported
SELECT current_setting('server_version_num')::int / 100 AS version, current_setting('server_version_num')::int >= 150000 AS supported

SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'

-- The query builder's lists. It works out the search path in SQL.
-- @having public
SELECT schema_name AS "name" FROM information_schema.schemata WHERE schema_name NOT IN ('pg_catalog', 'information_schema') ORDER BY schema_name

-- @ours
SELECT CASE WHEN quote_ident(table_schema) IN (
        SELECT CASE WHEN trim(path[n]) = '"$user"' THEN user ELSE trim(path[n]) END
        FROM string_to_array(current_setting('search_path'), ',') path,
            generate_series(array_lower(string_to_array(current_setting('search_path'), ','), 1),
                array_upper(string_to_array(current_setting('search_path'), ','), 1)) AS n)
    THEN quote_ident(table_name) ELSE quote_ident(table_schema) || '.' || quote_ident(table_name) END AS "table"
FROM information_schema.tables WHERE quote_ident(table_schema) NOT IN ('pg_catalog', 'information_schema') ORDER BY 1

SELECT quote_ident(column_name) AS "column", data_type AS "type" FROM information_schema.columns
WHERE CASE WHEN array_length(parse_ident('$trips'), 1) = 1
    THEN quote_ident(table_name) = '$trips' AND quote_ident(table_schema) IN (
        SELECT trim(path[n]) FROM generate_series(1, 2) AS n, string_to_array(current_setting('search_path'), ',') path)
    ELSE quote_ident(table_name) = (parse_ident('$trips'))[2] END
ORDER BY ordinal_position

-- A dashboard variable, then panels, with the time macros expanded.
-- @chart
SELECT DISTINCT city FROM $trips WHERE started BETWEEN '2024-01-01T00:00:00Z' AND '2024-03-01T00:00:00Z' ORDER BY 1

-- @chart
SELECT floor(extract(epoch from started)/300)*300 AS "time", count(*) AS trips, avg(fare) AS "fare" FROM $trips
WHERE started BETWEEN '2024-01-05T07:59:59.123Z' AND '2024-01-05T13:59:59.123Z' GROUP BY 1 ORDER BY 1

-- @chart
SELECT floor(extract(epoch from "started")/86400)*86400 AS "time", city AS metric, sum(riders), max(rating) FROM $trips
WHERE "started" BETWEEN '2024-01-01T00:00:00Z' AND '2024-12-31T23:59:59.999Z' AND city IN ('Oslo','Kraków') GROUP BY 1, 2 ORDER BY 1, 2

-- @chart
SELECT floor(extract(epoch from started)/0.5)*0.5 AS "time", count(*) FROM $trips
WHERE started BETWEEN '2024-01-05T08:15:00Z' AND '2024-01-05T08:16:00Z' GROUP BY 1 ORDER BY 1

-- @chart
SELECT count(*) FILTER (WHERE paid) AS paid, sum(fare) FROM $trips WHERE started >= '2024-01-01T00:00:00Z' AND started <= '2024-03-01T00:00:00Z'

-- @chart
SELECT started AS "time", extract(epoch from started) AS seconds, city, fare FROM $trips
WHERE started BETWEEN '2024-01-01T00:00:00Z' AND '2024-03-01T00:00:00Z' ORDER BY started DESC LIMIT 3

SELECT floor(extract(epoch from started)/86400)*86400 AS "time",
    sum(fare) - lag(sum(fare)) OVER (ORDER BY floor(extract(epoch from started)/86400)*86400) AS change
FROM $trips WHERE started IS NOT NULL GROUP BY 1 ORDER BY 1
