// The relay for pgx (see ../README.md).
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

func main() {
	ctx := context.Background()
	db, err := pgx.Connect(ctx, "")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close(ctx)
	input, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	for _, request := range strings.Split(string(input), "\x1e") {
		lines, err := answer(ctx, db, strings.Split(request, "\x1f"))
		var refusal *pgconn.PgError
		if errors.As(err, &refusal) {
			lines = []string{"ERROR\x1f" + refusal.Code + "\x1f" + refusal.Message}
		} else if err != nil {
			log.Fatal(err)
		}
		fmt.Print(strings.Join(lines, "\x1d"), "\x1e")
	}
}

func answer(ctx context.Context, db *pgx.Conn, request []string) ([]string, error) {
	var parameters []any
	for _, value := range request[1:] {
		parameters = append(parameters, value)
	}
	rows, err := db.Query(ctx, request[0], parameters...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var names []string
	for _, field := range rows.FieldDescriptions() {
		names = append(names, field.Name)
	}
	lines := []string{strings.Join(names, "\x1f")}
	for rows.Next() {
		values, err := rows.Values()
		if err != nil {
			return nil, err
		}
		var cells []string
		for _, value := range values {
			cells = append(cells, fmt.Sprint(value))
		}
		lines = append(lines, strings.Join(cells, "\x1f"))
	}
	return lines, rows.Err()
}
