-- The benchmark's queries, scans apart.
SELECT * FROM $flights WHERE id = 777777;
SELECT count(*) FROM $flights WHERE origin = 'JFK' AND dep_delay > 60;
SELECT carrier, count(*), avg(dep_delay) FROM $flights GROUP BY carrier ORDER BY carrier;
SELECT origin, dest, count(*), max(dep_delay) FROM $flights GROUP BY origin, dest ORDER BY origin, dest;
SELECT tailnum, count(*) AS n FROM $flights WHERE tailnum IS NOT NULL GROUP BY tailnum ORDER BY n DESC, tailnum LIMIT 10;
SELECT count(DISTINCT tailnum) FROM $flights;
SELECT date_trunc('month', time_hour) AS m, count(*) FROM $flights GROUP BY 1 ORDER BY 1;
SELECT id, dep_delay FROM $flights WHERE dep_delay IS NOT NULL ORDER BY dep_delay DESC, id LIMIT 10;
SELECT a.name, count(*), sum(f.distance) FROM $flights f JOIN $airlines a ON a.carrier = f.carrier GROUP BY a.name ORDER BY a.name;
SELECT count(*) FROM $flights WHERE arr_delay > dep_delay + 30;
