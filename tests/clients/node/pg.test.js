// node-postgres: untyped text parameters, named statements, several statements, a pool and pg-cursor.
const assert = require("node:assert/strict");
const { test } = require("node:test");
const { Pool } = require("pg");
const Cursor = require("pg-cursor");

const trips = process.env.TRIPS;
const started = new Date("2024-01-05T08:15:30.250Z");
const pool = new Pool({ max: 2, allowExitOnIdle: true });

test("browse", async () => {
  const { rows } = await pool.query(
    "SELECT table_name, table_type FROM information_schema.tables WHERE table_name = ANY($1) ORDER BY 2",
    [[trips, process.env.FARES]],
  );
  assert.deepEqual(rows, [
    { table_name: trips, table_type: "BASE TABLE" },
    { table_name: process.env.FARES, table_type: "VIEW" },
  ]);
});

test("every column type, and parameters", async () => {
  const { rows } = await pool.query(
    `SELECT * FROM ${trips} WHERE started = $1 AND id = ANY($2) AND fare > $3 AND paid = $4 AND extra @> $5`,
    [started, [1, 2], 1.5, true, { tip: 5 }],
  );
  assert.deepEqual(rows, [
    {
      id: 1,
      city: "Oslo",
      note: "to the airport",
      riders: 2,
      meters: "9007199254740993",
      rating: 4.5,
      fare: 61.25,
      paid: true,
      started,
      tags: ["night", "a b"],
      extra: { tip: 5 },
      client: "192.0.2.1",
    },
  ]);
});

test("a named statement on every connection of the pool", async () => {
  const text = `SELECT sum(fare) FROM ${trips} WHERE city = $1`;
  const cities = ["Oslo", "Kraków", "Lima", "Paris", null];
  const results = await Promise.all(
    cities.map((city) => pool.query({ name: "total", text, values: [city] })),
  );
  assert.deepEqual(
    results.map(({ rows }) => rows[0].sum),
    [70.75, 18.75, 22.5, null, null],
  );
});

test("several statements give several results", async () => {
  const results = await pool.query(`BEGIN; SELECT id FROM ${trips}; COMMIT`);
  assert.deepEqual(
    results.map(({ command, rowCount }) => `${command} ${rowCount}`),
    ["BEGIN null", "SELECT 6", "COMMIT null"],
  );
});

test("a cursor reads in pages, and an error has its fields", async (t) => {
  const client = await pool.connect();
  t.after(() => client.release());
  const cursor = client.query(new Cursor(`SELECT id FROM ${trips} WHERE id > $1 ORDER BY id`, [1]));
  assert.deepEqual(await cursor.read(2), [{ id: 2 }, { id: 3 }]);
  assert.deepEqual(await cursor.read(1), [{ id: 4 }]);
  await cursor.close();
  await assert.rejects(client.query(`SELECT missing FROM ${trips}`), {
    severity: "ERROR",
    code: "42703",
    position: "8",
  });
});
