-- DBeaver, through pgjdbc. Connecting:
-- @columns current_schema
SELECT current_schema(), session_user

SHOW search_path

-- @columns datallowconn datistemplate encoding
SELECT db.oid, db.* FROM pg_catalog.pg_database db WHERE datallowconn AND NOT datistemplate AND db.datname = current_database() ORDER BY db.datname

-- @columns name setting vartype
-- @bind standard_conforming_strings
SELECT * FROM pg_catalog.pg_settings WHERE name = ?

-- @bind lateral
SELECT string_agg(word, ',') FROM pg_catalog.pg_get_keywords() WHERE word <> ALL ('{a,abs,select}'::text[]) AND word = ?

-- @having public
-- @columns nspname
SELECT n.oid, n.*, d.description FROM pg_catalog.pg_namespace n
LEFT OUTER JOIN pg_catalog.pg_description d ON d.objsubid = 0 AND d.objoid = n.oid AND d.classoid = 'pg_namespace'::regclass ORDER BY nspname

-- @having _int8
-- @columns oid typname typlen typtype typcategory typelem typdelim typinput typbyval typalign relkind base
SELECT t.oid, t.*, c.relkind, format_type(nullif(t.typbasetype, 0), t.typtypmod) AS base, d.description FROM pg_catalog.pg_type t
LEFT OUTER JOIN pg_catalog.pg_type element ON element.oid = t.typelem
LEFT OUTER JOIN pg_catalog.pg_class c ON c.oid = t.typrelid
LEFT OUTER JOIN pg_catalog.pg_description d ON d.objoid = t.oid
WHERE t.typname IS NOT NULL AND (c.relkind IS NULL OR c.relkind = 'c') AND (element.typcategory IS NULL OR element.typcategory <> 'C')

SELECT * FROM pg_catalog.pg_enum WHERE 1 <> 1 LIMIT 1

-- The navigator follows OIDs from a schema to its tables, and from a table to its parts.
-- @ours
-- @columns relname relkind relpersistence relispartition relhassubclass relrowsecurity relacl reloptions bound partition_key
-- @bind 2200
SELECT c.oid, c.*, d.description, pg_catalog.pg_get_expr(c.relpartbound, c.oid) AS bound, pg_catalog.pg_get_partkeydef(c.oid) AS partition_key
FROM pg_catalog.pg_class c LEFT OUTER JOIN pg_catalog.pg_description d ON d.objoid = c.oid AND d.objsubid = 0 AND d.classoid = 'pg_class'::regclass
WHERE c.relnamespace = ? AND c.relkind NOT IN ('i', 'I', 'c') ORDER BY c.relname

-- @columns relname attname attnum atttypid atttypmod attnotnull attndims attidentity attgenerated attcollation default_value objid
-- @bind $oid
SELECT c.relname, a.*, pg_catalog.pg_get_expr(ad.adbin, ad.adrelid, true) AS default_value, d.description, dep.objid
FROM pg_catalog.pg_attribute a INNER JOIN pg_catalog.pg_class c ON (c.oid = a.attrelid)
LEFT OUTER JOIN pg_catalog.pg_attrdef ad ON (ad.adrelid = a.attrelid AND ad.adnum = a.attnum)
LEFT OUTER JOIN pg_catalog.pg_description d ON (d.objoid = c.oid AND d.objsubid = a.attnum)
LEFT OUTER JOIN pg_depend dep ON dep.refobjid = a.attrelid AND dep.refobjsubid = a.attnum AND dep.deptype = 'i' AND dep.classid = dep.refclassid
WHERE c.oid = ? AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum

-- @columns conname contype conkey condeferrable table_name source
-- @bind $oid
SELECT c.oid, c.*, t.relname AS table_name, CASE WHEN c.contype = 'c' THEN "substring"(pg_get_constraintdef(c.oid), 7) ELSE null END AS source
FROM pg_catalog.pg_constraint c INNER JOIN pg_catalog.pg_class t ON t.oid = c.conrelid
LEFT OUTER JOIN pg_catalog.pg_class referenced ON referenced.oid = c.confrelid WHERE c.conrelid = ? ORDER BY c.oid

-- @columns keys indisprimary indisunique indoption relname predicate
-- @bind $oid
SELECT i.*, i.indkey AS keys, c.relname, c.relam, pg_catalog.pg_get_expr(i.indpred, i.indrelid) AS predicate,
    pg_catalog.pg_relation_size(i.indexrelid) AS size, pg_catalog.pg_stat_get_numscans(i.indexrelid) AS scans
FROM pg_catalog.pg_index i INNER JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = ?

-- @bind $oid
SELECT i.*, c.relnamespace FROM pg_catalog.pg_inherits i, pg_catalog.pg_class c WHERE i.inhrelid = ? AND c.oid = i.inhparent ORDER BY i.inhseqno

-- @columns tgname
-- @bind $oid
SELECT t.oid, t.*, p.pronamespace FROM pg_catalog.pg_trigger t LEFT OUTER JOIN pg_catalog.pg_proc p ON p.oid = t.tgfoid WHERE t.tgrelid = ? AND NOT t.tgisinternal

-- @columns relname
-- @bind $oid
SELECT c.relname, pg_catalog.pg_total_relation_size(c.oid) AS total, pg_catalog.pg_relation_size(c.oid) AS own FROM pg_class c WHERE c.oid = ?

SELECT pg_get_viewdef('$fares'::regclass::oid, true) ILIKE '%sum(%fare)%' AS shown

-- The data grid, its row count and its grouping panel.
SELECT t.* FROM public.$trips AS t ORDER BY t.id

-- @chart
SELECT x.id, x.city FROM public.$trips x WHERE (city = 'Oslo' OR riders > 2) ORDER BY x.fare DESC LIMIT 200 OFFSET 1

-- @chart
SELECT COUNT(*) FROM public.$trips x WHERE (paid)

-- @chart
SELECT city, COUNT(*) AS count FROM (SELECT * FROM public.$trips) src GROUP BY city ORDER BY count DESC, city
