-- Filters that the cluster evaluates.
SELECT id FROM $flights WHERE dep_delay > 60 AND origin <> 'JFK';
SELECT id FROM $flights WHERE dep_delay BETWEEN 0.5 AND 5000000000;
SELECT id FROM $flights WHERE carrier IN ('AA', 'B6') AND dest NOT IN ('BOS', 'LAX', 'MIA', 'ORD');
SELECT id FROM $flights WHERE dep_delay IS NULL OR tailnum IS NOT NULL;
SELECT id FROM $flights WHERE carrier IS DISTINCT FROM 'AA';
SELECT id FROM $flights WHERE NOT (dep_delay < 5 OR (cancelled AND origin = 'EWR'));
SELECT id FROM $flights WHERE (dep_delay > 5) IS NOT TRUE;
SELECT id FROM $flights WHERE speed <= 0;
SELECT id FROM $flights WHERE tailnum LIKE 'N1%' OR tailnum NOT LIKE '%_5*';
SELECT id FROM $flights WHERE starts_with(tailnum, 'N1');
SELECT id FROM $flights WHERE tailnum ~ '^N[0-9]+(A|B)';
SELECT id FROM $flights WHERE _id IN ('1', '2');
SELECT id FROM $flights WHERE _index = '$flights';
SELECT id FROM $flights WHERE dep_delay::bigint = 15 OR distance::float8 > 999.5;
SELECT id FROM $flights WHERE time_hour::date = '2013-03-10';
SELECT id FROM $flights WHERE extract(year FROM time_hour) = 2013;
SET TIME ZONE 'America/New_York';
SELECT id FROM $flights WHERE date_trunc('day', time_hour) = '2013-03-10';
SET TIME ZONE 'UTC';

-- Filters that stay here, in whole or in part.
SELECT id FROM $flights WHERE origin = 'JFK' AND id % 7 = 0;
SELECT id FROM $flights WHERE origin = 'JFK' OR (origin = 'EWR' AND id % 7 = 0);
SELECT id FROM $flights WHERE tailnum ILIKE 'n1%';
SELECT id FROM $flights WHERE tailnum ~ '(.)\1';
