-- Superset's charts; python/test_sqlalchemy.py covers how it browses.
-- @chart
SELECT DATE_TRUNC('week', started) AS started, city AS city, AVG(fare) AS "AVG(fare)" FROM public.$trips
WHERE started >= TO_TIMESTAMP('2024-01-01 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND started < TO_DATE('2024-03-01', 'YYYY-MM-DD')
GROUP BY DATE_TRUNC('week', started), city ORDER BY "AVG(fare)" DESC LIMIT 10000

-- @chart
SELECT DATE_TRUNC('hour', started) + INTERVAL '15 minutes' * FLOOR(EXTRACT(MINUTE FROM started) / 15) AS started, COUNT(*) AS count FROM public.$trips
GROUP BY DATE_TRUNC('hour', started) + INTERVAL '15 minutes' * FLOOR(EXTRACT(MINUTE FROM started) / 15) ORDER BY count DESC, 1 LIMIT 10000

-- @chart
SELECT city AS city, COUNT(DISTINCT riders) AS "COUNT_DISTINCT(riders)" FROM public.$trips WHERE city IS NOT NULL AND paid IN (true, false) GROUP BY city ORDER BY 1 LIMIT 1000

-- A series limit joins the table to its top groups.
SELECT DATE_TRUNC('month', started) AS started, city AS city, COUNT(*) AS count FROM public.$trips
JOIN (SELECT city AS city__, SUM(fare) AS mme_inner__ FROM public.$trips WHERE fare > 0 GROUP BY city ORDER BY mme_inner__ DESC LIMIT 2) AS series_limit ON city = city__
GROUP BY DATE_TRUNC('month', started), city ORDER BY count DESC LIMIT 10000
