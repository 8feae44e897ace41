-- The table and the view that every client browses and queries.
CREATE TABLE $trips (
    id integer PRIMARY KEY, city varchar, note text, riders smallint, meters bigint, rating real,
    fare double precision, paid boolean, started timestamptz, tags text[], extra jsonb, client inet
);
INSERT INTO $trips VALUES
    (1, 'Oslo', 'to the airport', 2, 9007199254740993, 4.5, 61.25, true, '2024-01-05 08:15:30.25Z', '{night,"a b"}', '{"tip": 5}', '192.0.2.1'),
    (2, 'Oslo', '', 1, 1200, 3, 9.5, false, '2024-01-05 08:40Z', '{night}', NULL, NULL),
    (3, 'Kraków', 'it''s "late"', 4, 5300, 5, 14, true, '2024-01-31 23:30Z', NULL, NULL, '2001:db8::1'),
    (4, 'Kraków', NULL, 1, 800, NULL, 4.75, true, '2024-02-14 12:00Z', NULL, NULL, NULL),
    (5, 'Lima', NULL, 3, 15000, 2, 22.5, NULL, '2024-04-01 03:00Z', NULL, NULL, NULL),
    (6, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
CREATE VIEW $fares AS SELECT city, sum(fare) AS total FROM $trips GROUP BY city;
