-- Metabase, through pgjdbc. Connecting:
SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL READ UNCOMMITTED

show timezone;

-- Syncing: what may be read, then tables, fields and keys.
-- @ours
WITH relations AS (
    SELECT schemaname, tablename AS name FROM pg_catalog.pg_tables
    UNION SELECT schemaname, viewname FROM pg_catalog.pg_views
    UNION SELECT schemaname, matviewname FROM pg_catalog.pg_matviews)
SELECT NULL AS role, r.name,
    pg_catalog.has_any_column_privilege(current_user, '"' || replace(r.schemaname, '"', '""') || '"."' || replace(r.name, '"', '""') || '"', 'select') AS readable,
    pg_catalog.has_table_privilege(current_user, format('%I.%I', r.schemaname, r.name), 'select') AS whole
FROM relations r
WHERE r.schemaname !~ '^pg_' AND r.schemaname <> 'information_schema' AND pg_catalog.has_schema_privilege(current_user, r.schemaname, 'usage')
ORDER BY 2

-- @ours
-- @columns schema name kind description
-- @bind ^pg_ | public
SELECT "n"."nspname" AS "schema", "c"."relname" AS "name", CASE "c"."relkind" WHEN 'v' THEN 'VIEW' WHEN 'r' THEN 'TABLE' ELSE NULL END AS "kind",
    "d"."description", NULLIF("s"."n_live_tup", 0) AS "estimate"
FROM "pg_catalog"."pg_class" AS "c"
INNER JOIN "pg_catalog"."pg_namespace" AS "n" ON "n"."oid" = "c"."relnamespace"
LEFT JOIN "pg_stat_user_tables" AS "s" ON ("s"."relname" = "c"."relname") AND ("s"."schemaname" = "n"."nspname")
LEFT JOIN "pg_catalog"."pg_description" AS "d" ON ("d"."classoid" = 'pg_class'::regclass) AND ("d"."objoid" = "c"."oid") AND ("d"."objsubid" = 0)
WHERE "n"."nspname" !~ ? AND "n"."nspname" IN (?) AND c.relkind IN ('r', 'v', 'm')
ORDER BY "kind" ASC, "name" ASC

SELECT typname FROM pg_type WHERE oid IN (SELECT DISTINCT enumtypid FROM pg_enum)

-- @ours
-- @bind ALWAYS | public
SELECT c.table_name AS "table-name", c.column_name AS "name", c.ordinal_position - 1 AS "position",
    CASE WHEN c.udt_schema IN ('pg_catalog') THEN FORMAT('%s', c.udt_name) ELSE FORMAT('%s.%s', c.udt_schema, c.udt_name) END AS "type",
    keys.column_name IS NOT NULL AS "key",
    COL_DESCRIPTION(CAST(CAST(FORMAT('%I.%I', CAST(c.table_schema AS TEXT), CAST(c.table_name AS TEXT)) AS REGCLASS) AS OID), c.ordinal_position) AS "comment",
    is_nullable = 'NO' AND LOWER(column_default) IS NULL AND is_identity = 'NO' AS "required", is_generated = ? AS "generated", column_default
FROM information_schema.columns AS c
LEFT JOIN (
    SELECT k.table_schema, k.table_name, k.column_name FROM information_schema.key_column_usage AS k
    JOIN information_schema.table_constraints AS t ON t.constraint_name = k.constraint_name AND t.table_name = k.table_name
    WHERE t.constraint_type = 'PRIMARY KEY') AS keys
    ON keys.table_schema = c.table_schema AND keys.table_name = c.table_name AND keys.column_name = c.column_name
WHERE c.table_schema !~ '^information_schema|pg_' AND c.table_schema IN (?)
UNION ALL
SELECT m.relname, a.attname, a.attnum - 1, FORMAT('%s', t.typname), FALSE, COL_DESCRIPTION(m.oid, a.attnum), FALSE, FALSE, NULL
FROM pg_catalog.pg_class AS m JOIN pg_catalog.pg_attribute AS a ON a.attrelid = m.oid JOIN pg_catalog.pg_type AS t ON t.oid = a.atttypid
WHERE m.relkind = 'm' AND a.attnum >= 1
ORDER BY "table-name", "position"

SELECT source.attname, target.attname FROM pg_constraint AS c
JOIN pg_attribute AS source ON source.attrelid = c.conrelid JOIN pg_attribute AS target ON target.attrelid = c.confrelid
WHERE c.contype = 'f'::char AND source.attnum = ANY(c.conkey) AND target.attnum = ANY(c.confkey)

-- Sampling values for its filters.
SELECT TRUE AS "_" FROM "public"."$trips" WHERE 1 <> 1 LIMIT 0

SELECT "source"."note" FROM (SELECT id, SUBSTRING("public"."$trips"."note", 1, 1234) AS "note" FROM "public"."$trips" TABLESAMPLE SYSTEM (100)) AS "source" ORDER BY id LIMIT 10000

-- @chart
SELECT "public"."$trips"."city" AS "city" FROM "public"."$trips" GROUP BY "public"."$trips"."city" ORDER BY "public"."$trips"."city" ASC LIMIT 1000

-- Questions, in the report's time zone.
SET SESSION TIMEZONE TO 'Europe/Warsaw'

-- @chart
SELECT DATE_TRUNC('month', "public"."$trips"."started") AS "started", COUNT(*) AS "count", SUM("public"."$trips"."fare") AS "sum" FROM "public"."$trips"
GROUP BY DATE_TRUNC('month', "public"."$trips"."started") ORDER BY DATE_TRUNC('month', "public"."$trips"."started") ASC

-- @chart
-- @bind Oslo | Kraków
SELECT CAST("started" AS date) AS "started", "city", AVG("riders") AS "avg" FROM "public"."$trips"
WHERE ("city" = ?) OR ("city" = ?) GROUP BY CAST("started" AS date), "city" ORDER BY CAST("started" AS date) ASC, "city" ASC

-- @chart
SELECT (DATE_TRUNC('week', ("started" + INTERVAL '1 day')) + INTERVAL '-1 day') AS "started", COUNT(*) AS "count" FROM "public"."$trips"
WHERE "started" >= DATE_TRUNC('year', (NOW() + INTERVAL '-100 year')) AND "started" < CAST((NOW() + INTERVAL '1 day') AS date)
GROUP BY (DATE_TRUNC('week', ("started" + INTERVAL '1 day')) + INTERVAL '-1 day') ORDER BY 1 ASC

-- @chart
SELECT CAST(extract(hour from "started") AS integer) AS "started", COUNT(*) AS "count" FROM "public"."$trips"
GROUP BY CAST(extract(hour from "started") AS integer) ORDER BY CAST(extract(hour from "started") AS integer) ASC

-- @chart
SELECT FLOOR(("fare" / 20.0)) * 20.0 AS "fare", COUNT(*) AS "count" FROM "public"."$trips"
GROUP BY FLOOR(("fare" / 20.0)) * 20.0 ORDER BY FLOOR(("fare" / 20.0)) * 20.0 ASC

-- @chart
SELECT "city", count(distinct "riders") AS "count", SUM(CASE WHEN "paid" = TRUE THEN 1 ELSE 0.0 END) / CAST(COUNT(*) AS float) AS "share"
FROM "public"."$trips" WHERE ("city" <> 'Lima') OR ("city" IS NULL) GROUP BY "city" ORDER BY "count" DESC, "city" ASC

SELECT "city", PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY "fare" ASC) AS "median", STDDEV_POP("fare") AS "stddev" FROM "public"."$trips" GROUP BY "city" ORDER BY "city" ASC

-- @bind Asia/Tokyo | %air%
SELECT TIMEZONE(?, "started") AS "local", CAST(extract(month from AGE(DATE_TRUNC('day', timestamp '2024-06-01'), DATE_TRUNC('day', "started"))) AS integer) AS "months",
    ("extra"#>> array['tip']::text[])::decimal AS "tip"
FROM "public"."$trips" WHERE LOWER("note") LIKE ? LIMIT 2000

SELECT "source"."started", SUM(COUNT(*)) OVER (ORDER BY "source"."started" ASC ROWS UNBOUNDED PRECEDING) AS "count"
FROM (SELECT DATE_TRUNC('quarter', "started") AS "started" FROM "public"."$trips") AS "source" GROUP BY "source"."started" ORDER BY 1
