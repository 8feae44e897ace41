-- Tableau, through pgjdbc and psqlODBC. It probes what the server can do:
CREATE LOCAL TEMPORARY TABLE "#Tableau_1_Connect_Check" ("COL" INTEGER) ON COMMIT PRESERVE ROWS

INSERT INTO "#Tableau_1_Connect_Check" ("COL") VALUES (1)

DROP TABLE "#Tableau_1_Connect_Check"

CREATE TEMPORARY TABLE "#Tableau_2_Connect_Check" AS SELECT * FROM (SELECT 1 AS COL) AS CHECKTEMP LIMIT 1

DROP TABLE "#Tableau_2_Connect_Check"

SELECT "SUBCOL" AS "COL" FROM (SELECT 1 AS "SUBCOL") "SUBQUERY" GROUP BY 1

-- @fails
SELECT "SUBCOL" AS "COL" FROM (SELECT 1 AS "SUBCOL") "SUBQUERY" GROUP BY 2

-- @fails
SELECT TOP 1 "COL" FROM (SELECT 1 AS "COL") AS "CHECKTOP"

-- The data source page.
SELECT "t"."id" AS "id", CAST("t"."note" AS TEXT) AS "note", "t"."started" AS "started" FROM "public"."$trips" "t" ORDER BY 1 LIMIT 100

-- Worksheets.
-- @chart
SELECT SUM("t"."fare") AS "sum:fare:ok", SUM(1) AS "sum:Number of Records:ok", MIN("t"."started") AS "min:started:ok" FROM "public"."$trips" "t" HAVING (COUNT(1) > 0)

-- @chart
SELECT CAST("t"."city" AS TEXT) AS "city", AVG(CAST("t"."riders" AS DOUBLE PRECISION)) AS "avg:riders:ok", COUNT(DISTINCT "t"."paid") AS "ctd:paid:ok"
FROM "public"."$trips" "t" GROUP BY 1 ORDER BY 1 ASC NULLS FIRST

-- @chart
SELECT CAST(TRUNC(EXTRACT(YEAR FROM "t"."started")) AS INTEGER) AS "yr:started:ok", CAST(TRUNC(EXTRACT(QUARTER FROM "t"."started")) AS INTEGER) AS "qr:started:ok",
    SUM("t"."fare") AS "sum:fare:ok"
FROM "public"."$trips" "t" GROUP BY 1, 2 ORDER BY 1, 2

-- @chart
SELECT DATE_TRUNC('MONTH', CAST("t"."started" AS TIMESTAMP)) AS "tmn:started:ok", SUM(CAST("t"."riders" AS BIGINT)) AS "sum:riders:ok" FROM "public"."$trips" "t"
WHERE (("t"."started" >= (TIMESTAMP '2024-01-01 00:00:00.000')) AND ("t"."started" <= (TIMESTAMP '2024-03-31 23:59:59.000'))) GROUP BY 1 ORDER BY 1

-- @chart
SELECT CAST("t"."started" AS DATE) AS "day", COUNT("t"."id") AS "cnt:id:ok" FROM "public"."$trips" "t"
WHERE (CAST("t"."city" AS TEXT) IN ('Oslo', 'Lima')) GROUP BY 1 ORDER BY 1

-- @chart
SELECT "t"."city" AS "city", SUM("t"."fare") AS "$__alias__0" FROM "public"."$trips" "t"
WHERE (CAST(TRUNC(EXTRACT(YEAR FROM "t"."started")) AS INTEGER) = 2024) GROUP BY 1 ORDER BY 2 DESC NULLS LAST, 1 ASC NULLS FIRST LIMIT 2

SELECT (CAST(DATE_TRUNC('DAY', CAST("t"."started" AS TIMESTAMP)) AS DATE) + (-EXTRACT(DOW FROM "t"."started") * INTERVAL '1 DAY')) AS "twk:started:ok",
    SUM(CASE WHEN "t"."riders" = 0 THEN NULL ELSE CAST("t"."fare" AS DOUBLE PRECISION) / "t"."riders" END) AS "sum:each:ok"
FROM "public"."$trips" "t" GROUP BY 1 ORDER BY 1

-- A level-of-detail expression joins the table to its own summary.
SELECT "t"."id" AS "id", "t0"."most" AS "most" FROM "public"."$trips" "t"
INNER JOIN (SELECT "city", MAX("fare") AS "most" FROM "public"."$trips" GROUP BY 1) "t0" ON ("t"."city" IS NOT DISTINCT FROM "t0"."city") ORDER BY 1

-- A long filter list goes into a temporary table.
CREATE LOCAL TEMPORARY TABLE "#Tableau_3_Filter" ("X_city" VARCHAR(16) COLLATE "C") ON COMMIT PRESERVE ROWS

-- @bind Oslo | Lima
INSERT INTO "#Tableau_3_Filter" ("X_city") VALUES (?), (?)

SELECT SUM("t"."fare") AS "sum:fare:ok" FROM "public"."$trips" "t" INNER JOIN "#Tableau_3_Filter" "f" ON ("t"."city" = "f"."X_city") HAVING (COUNT(1) > 0)
