-- Partial aggregates below a join, and keys that filter the large side.
SELECT a.name, f.origin, avg(f.dep_delay) FROM $flights f JOIN $airlines a USING (carrier) GROUP BY 1, 2;
SELECT a.name, count(f.id) FROM $airlines a LEFT JOIN $flights f USING (carrier) GROUP BY 1;
SELECT f.id, a.name FROM $flights f JOIN $airlines a USING (carrier) WHERE a.name = 'JetBlue';
SELECT id FROM $flights WHERE carrier IN (SELECT carrier FROM $airlines WHERE name LIKE 'U%');
SELECT count(*) FROM $flights WHERE carrier IN (SELECT carrier FROM $airlines WHERE name LIKE 'U%');
