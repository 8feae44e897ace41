-- Limits and sorts that the cluster applies.
SELECT id FROM $flights WHERE origin = 'JFK' LIMIT 5;
SELECT id FROM $flights ORDER BY dep_delay DESC, id LIMIT 5 OFFSET 10;
SELECT id FROM $flights ORDER BY tailnum NULLS FIRST, time_hour DESC NULLS LAST LIMIT 5;

-- And that it cannot.
SELECT id FROM $flights WHERE id % 7 = 0 LIMIT 5;
SELECT id FROM $flights ORDER BY arr_delay - dep_delay LIMIT 5;
