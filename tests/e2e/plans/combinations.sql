-- Computed here from the distinct combinations of a few columns and their counts.
SELECT CASE WHEN dep_delay > 15 THEN 'late' ELSE 'on time' END, count(*) FROM $flights GROUP BY 1;
SELECT lower(origin), avg(distance) FROM $flights GROUP BY 1;
SELECT origin, percentile_cont(0.5) WITHIN GROUP (ORDER BY dep_delay) FROM $flights GROUP BY 1;
SELECT stddev(dep_delay) FROM $flights;
SELECT origin, dest, sum(distance) FROM $flights GROUP BY ROLLUP (origin, dest);
SELECT sum(distance) FROM $flights WHERE origin = 'JFK' AND arr_delay < dep_delay;
