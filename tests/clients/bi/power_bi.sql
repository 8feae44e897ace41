-- Power BI. Its driver, Npgsql, first loads the types, and tells arrays by their receive function.
-- @having _timestamptz
SELECT n.nspname, t.typname, t.oid, t.typrelid, t.typbasetype,
    CASE WHEN receive.proname = 'array_recv' THEN 'a' ELSE t.typtype END AS kind,
    CASE WHEN receive.proname = 'array_recv' THEN t.typelem WHEN t.typtype = 'r' THEN rngsubtype
        WHEN t.typtype = 'm' THEN (SELECT rngtypid FROM pg_range WHERE rngmultitypid = t.oid) ELSE 0 END AS element,
    CASE WHEN receive.proname IN ('array_recv', 'oidvectorrecv') THEN 3 WHEN t.typtype = 'd' THEN 1 ELSE 0 END AS ord
FROM pg_type AS t JOIN pg_namespace AS n ON (n.oid = t.typnamespace) JOIN pg_proc AS receive ON receive.oid = t.typreceive
LEFT OUTER JOIN pg_class AS c ON (c.oid = t.typrelid) LEFT OUTER JOIN pg_type AS e ON (e.oid = t.typelem)
LEFT OUTER JOIN pg_range ON (pg_range.rngtypid = t.oid)
WHERE t.typtype IN ('b', 'r', 'm', 'e', 'd') OR (t.typtype = 'c' AND c.relkind = 'c') OR (t.typtype = 'p' AND t.typname IN ('record', 'void'))
ORDER BY ord

SELECT t.oid, a.attname, a.atttypid FROM pg_type AS t JOIN pg_class AS c ON (c.oid = t.typrelid) JOIN pg_attribute AS a ON (a.attrelid = t.typrelid)
WHERE t.typtype = 'c' AND c.relkind = 'c' AND attnum > 0 AND NOT attisdropped ORDER BY t.oid, a.attnum

SELECT pg_type.oid, enumlabel FROM pg_enum JOIN pg_type ON pg_type.oid = enumtypid ORDER BY oid, enumsortorder

-- The navigator. The pool resets the connection between uses.
select character_set_name from INFORMATION_SCHEMA.character_sets

DISCARD ALL

-- @ours
select TABLE_SCHEMA, TABLE_NAME, TABLE_TYPE from INFORMATION_SCHEMA.tables where TABLE_SCHEMA not in ('information_schema', 'pg_catalog') order by TABLE_SCHEMA, TABLE_NAME

select COLUMN_NAME, ORDINAL_POSITION, IS_NULLABLE, case when (data_type like '%unsigned%') then DATA_TYPE || ' unsigned' else DATA_TYPE end as DATA_TYPE
from INFORMATION_SCHEMA.columns where TABLE_SCHEMA = 'public' and TABLE_NAME = '$trips' order by TABLE_SCHEMA, TABLE_NAME, ORDINAL_POSITION

select parent.TABLE_NAME, child.COLUMN_NAME, link.CONSTRAINT_SCHEMA || '_' || link.CONSTRAINT_NAME as FK_NAME
from (select distinct constraint_catalog, constraint_schema, constraint_name, unique_constraint_schema, unique_constraint_name from INFORMATION_SCHEMA.REFERENTIAL_CONSTRAINTS) link
inner join INFORMATION_SCHEMA.KEY_COLUMN_USAGE child on child.CONSTRAINT_NAME = link.CONSTRAINT_NAME
inner join INFORMATION_SCHEMA.KEY_COLUMN_USAGE parent on parent.CONSTRAINT_NAME = link.UNIQUE_CONSTRAINT_NAME
where child.TABLE_NAME = '$trips' and parent.ORDINAL_POSITION = child.ORDINAL_POSITION order by FK_NAME

select c.CONSTRAINT_SCHEMA || '_' || c.CONSTRAINT_NAME as INDEX_NAME, k.COLUMN_NAME, k.ORDINAL_POSITION, case when c.CONSTRAINT_TYPE = 'PRIMARY KEY' then 'Y' else 'N' end as PRIMARY_KEY
from INFORMATION_SCHEMA.table_constraints c inner join INFORMATION_SCHEMA.key_column_usage k on k.CONSTRAINT_NAME = c.CONSTRAINT_NAME and k.TABLE_NAME = c.TABLE_NAME
where c.TABLE_SCHEMA = 'public' and c.TABLE_NAME = '$trips' and c.CONSTRAINT_TYPE in ('PRIMARY KEY', 'UNIQUE') order by 1, 3

DISCARD ALL

-- The preview.
select "$Ordered".* from "public"."$trips" "$Ordered" order by "$Ordered"."id" limit 4096

-- DirectQuery visuals wrap each step in a subquery.
-- @chart
select "rows"."city" as "city", sum("rows"."fare") as "a0", count(1) as "a1"
from (select "_"."city", "_"."fare" from "public"."$trips" "_" where "_"."paid" = true and "_"."city" in ('Oslo', 'Kraków')) "rows"
group by "city" order by "city" limit 1000001

-- @chart
select "_"."city", "_"."a0" from (
    select "rows"."city" as "city", sum(cast("rows"."riders" as decimal)) as "a0" from "public"."$trips" "rows" group by "city") "_"
where not "_"."a0" is null order by "_"."a0" desc, "_"."city" limit 1001

-- @chart
select count(distinct("rows"."city")) + max(case when "rows"."city" is null then 1 else 0 end) as "a0" from "public"."$trips" "rows"

-- @chart
select "rows"."day" as "day", avg("rows"."fare") as "a0" from (
    select cast("_"."started" as date) as "day", "_"."fare" from "public"."$trips" "_"
    where "_"."started" >= timestamp '2024-01-01 00:00:00' and "_"."started" < timestamp '2024-03-01 00:00:00') "rows"
group by "day" order by "day" limit 3502

-- A slicer sorts NULL first by hand.
-- @chart
select "_"."city" from (
    select "city", case when "city" is not null then "city" else '' end as "t0_0", case when "city" is null then 0 else 1 end as "t1_0"
    from (select "city" from "public"."$trips" "rows" group by "city") "_") "_"
order by "_"."t0_0", "_"."t1_0" limit 101
