// pgx: each of its execution modes, batches, transactions, and database/sql on top.
package main

import (
	"context"
	"database/sql"
	"errors"
	"net/netip"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	_ "github.com/jackc/pgx/v5/stdlib"
)

var (
	ctx     = context.Background()
	trips   = os.Getenv("TRIPS")
	started = time.Date(2024, 1, 5, 8, 15, 30, 250_000_000, time.UTC)
)

type trip struct {
	ID         int32
	City, Note string
	Riders     int16
	Meters     int64
	Rating     float32
	Fare       float64
	Paid       bool
	Started    time.Time
	Tags       []string
	Extra      map[string]int
	Client     netip.Addr
}

func connect(t *testing.T, options string) *pgx.Conn {
	db, err := pgx.Connect(ctx, options)
	must(t, err)
	t.Cleanup(func() { db.Close(ctx) })
	return db
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, wanted, found any) {
	t.Helper()
	if !reflect.DeepEqual(wanted, found) {
		t.Errorf("wanted %v, found %v", wanted, found)
	}
}

func TestBrowse(t *testing.T) {
	rows, _ := connect(t, "").Query(ctx, `SELECT column_name || ' ' || data_type FROM information_schema.columns
		WHERE table_name = $1 AND ordinal_position <= $2 ORDER BY ordinal_position`, trips, 2)
	columns, err := pgx.CollectRows(rows, pgx.RowTo[string])
	must(t, err)
	expect(t, []string{"id integer", "city character varying"}, columns)
}

func TestEveryColumnTypeInEveryMode(t *testing.T) {
	wanted := trip{
		1, "Oslo", "to the airport", 2, 9007199254740993, 4.5, 61.25, true, started,
		[]string{"night", "a b"}, map[string]int{"tip": 5}, netip.MustParseAddr("192.0.2.1"),
	}
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			db := connect(t, "default_query_exec_mode="+mode)
			rows, _ := db.Query(ctx, "SELECT * FROM "+trips+" WHERE started = $1 AND id = ANY($2) AND fare > $3 AND paid = $4",
				started, []int32{1, 2}, 1.5, true)
			found, err := pgx.CollectExactlyOneRow(rows, pgx.RowToStructByName[trip])
			must(t, err)
			found.Started = found.Started.UTC()
			expect(t, wanted, found)
		})
	}
}

func TestBatch(t *testing.T) {
	var batch pgx.Batch
	means := make([]float64, 3)
	for i, city := range []string{"Oslo", "Kraków", "Lima"} {
		batch.Queue("SELECT avg(riders) FROM "+trips+" WHERE city = $1", city).QueryRow(func(row pgx.Row) error {
			return row.Scan(&means[i])
		})
	}
	must(t, connect(t, "").SendBatch(ctx, &batch).Close())
	expect(t, []float64{1.5, 2.5, 3}, means)
}

func TestNestedTransactionContainsAnError(t *testing.T) {
	options := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	must(t, pgx.BeginTxFunc(ctx, connect(t, ""), options, func(tx pgx.Tx) error {
		err := pgx.BeginFunc(ctx, tx, func(inner pgx.Tx) error {
			_, err := inner.Exec(ctx, "SELECT missing FROM "+trips)
			return err
		})
		var refusal *pgconn.PgError
		expect(t, true, errors.As(err, &refusal) && refusal.Code == "42703")
		tag, err := tx.Exec(ctx, "SELECT id FROM "+trips)
		expect(t, "SELECT 6", tag.String())
		return err
	}))
}

func TestDatabaseSQL(t *testing.T) {
	db, err := sql.Open("pgx", "")
	must(t, err)
	defer db.Close()
	must(t, db.Ping())
	var city sql.NullString
	var count int
	must(t, db.QueryRow("SELECT max(city), count(*) FROM "+trips+" WHERE id > $1", 5).Scan(&city, &count))
	expect(t, []any{false, 1}, []any{city.Valid, count})
}
