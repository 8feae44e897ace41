-- Aggregates and buckets that the cluster computes.
SELECT count(dep_delay), sum(distance), avg(speed), min(time_hour), max(id) FROM $flights;
SELECT min(tailnum), max(tailnum) FROM $flights;
SELECT origin, count(*) FILTER (WHERE cancelled), sum(distance) FILTER (WHERE dep_delay > 60) FROM $flights GROUP BY origin;
SELECT dest FROM $flights GROUP BY dest HAVING avg(dep_delay) > 10 AND dest <> 'BOS';
SELECT DISTINCT origin, dest FROM $flights;
SELECT origin, count(DISTINCT dest), count(DISTINCT carrier) FROM $flights GROUP BY origin;
SELECT dest, sum(distance) FROM $flights GROUP BY dest ORDER BY 2 DESC LIMIT 3;
SELECT date_bin('15 minutes', time_hour, '2013-01-01 00:05'), count(*) FROM $flights GROUP BY 1;
SELECT floor(extract(epoch FROM time_hour) / 3600) * 3600, avg(dep_delay) FROM $flights GROUP BY 1;
SELECT floor(distance / 500.0) * 500, count(*) FROM $flights GROUP BY 1;
SELECT distance / 500, count(*) FROM $flights GROUP BY 1;
SET TIME ZONE 'America/New_York';
SELECT date_trunc('day', time_hour), count(*) FROM $flights GROUP BY 1;
SET TIME ZONE 'UTC';
