// pgjdbc: DatabaseMetaData, result metadata, prepared statements, fetch sizes and transactions.

import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Timestamp;
import java.sql.Types;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.StringJoiner;

final class Checks {
  private static final String TRIPS = System.getenv("TRIPS");
  private static final String FARES = System.getenv("FARES");
  private static final OffsetDateTime STARTED = OffsetDateTime.parse("2024-01-05T08:15:30.25Z");

  private interface Check {
    void run(Connection db) throws SQLException;
  }

  private Checks() {}

  public static void main(String[] args) {
    List<Check> checks =
        List.of(
            Checks::server,
            Checks::tables,
            Checks::columns,
            Checks::keys,
            Checks::resultMetadata,
            Checks::columnTypes,
            Checks::parameters,
            Checks::fetchSize,
            Checks::transactions);
    int failures = 0;
    for (var check : checks) {
      try (var db = Server.connect()) {
        check.run(db);
      } catch (SQLException | AssertionError error) {
        error.printStackTrace();
        failures++;
      }
    }
    System.exit(failures);
  }

  private static void server(Connection db) throws SQLException {
    var meta = db.getMetaData();
    expect(true, meta.getDatabaseMajorVersion() >= 15 && db.isValid(30));
    expect(System.getenv("PGDATABASE"), db.getCatalog());
    expect("public", db.getSchema());
    expect(63, meta.getMaxColumnNameLength());
    expect(true, meta.getSQLKeywords().contains("ilike"));
    expect(true, rows(meta.getCatalogs(), "TABLE_CAT").contains(db.getCatalog()));
    expect(true, rows(meta.getSchemas(), "TABLE_SCHEM").contains("public"));
    expect(true, rows(meta.getTypeInfo(), "TYPE_NAME", "DATA_TYPE").contains("int8 -5"));
    expect(List.of(), rows(meta.getProcedures(null, "public", "%"), "PROCEDURE_NAME"));
    expect(List.of(), rows(meta.getFunctions(null, "public", "%"), "FUNCTION_NAME"));
  }

  private static void tables(Connection db) throws SQLException {
    var found = db.getMetaData().getTables(null, "public", "%", new String[] {"TABLE", "VIEW"});
    var tables = rows(found, "TABLE_NAME", "TABLE_TYPE");
    expect(true, tables.containsAll(List.of(TRIPS + " TABLE", FARES + " VIEW")));
    var privileges = rows(db.getMetaData().getTablePrivileges(null, "public", TRIPS), "PRIVILEGE");
    expect(true, privileges.contains("SELECT"));
  }

  private static void columns(Connection db) throws SQLException {
    var found = db.getMetaData().getColumns(null, "public", TRIPS, "%");
    expect(
        "[1 id int4 NO, 2 city varchar YES, 3 note text YES, 4 riders int2 YES, 5 meters int8 YES,"
            + " 6 rating float4 YES, 7 fare float8 YES, 8 paid bool YES, 9 started timestamptz YES,"
            + " 10 tags _text YES, 11 extra jsonb YES, 12 client inet YES]",
        rows(found, "ORDINAL_POSITION", "COLUMN_NAME", "TYPE_NAME", "IS_NULLABLE").toString());
    found = db.getMetaData().getColumns(null, null, FARES, "tot%");
    expect(List.of("total " + Types.DOUBLE), rows(found, "COLUMN_NAME", "DATA_TYPE"));
  }

  private static void keys(Connection db) throws SQLException {
    var meta = db.getMetaData();
    expect(List.of("id 1"), rows(meta.getPrimaryKeys(null, null, TRIPS), "COLUMN_NAME", "KEY_SEQ"));
    expect(List.of("id"), rows(meta.getIndexInfo(null, null, TRIPS, true, true), "COLUMN_NAME"));
    expect(List.of("id"), rows(meta.getBestRowIdentifier(null, null, TRIPS, 0, false), "COLUMN_NAME"));
    expect(List.of(), rows(meta.getImportedKeys(null, "public", TRIPS), "FK_NAME"));
    expect(List.of(), rows(meta.getExportedKeys(null, "public", TRIPS), "FK_NAME"));
  }

  private static void resultMetadata(Connection db) throws SQLException {
    var sql = "SELECT id, fare::numeric(6,2) AS due, client FROM " + TRIPS + " WHERE meters > ?";
    var statement = db.prepareStatement(sql);
    var meta = statement.getMetaData();
    expect("int4 inet", meta.getColumnTypeName(1) + " " + meta.getColumnTypeName(3));
    expect("due 6 2", meta.getColumnLabel(2) + " " + meta.getPrecision(2) + " " + meta.getScale(2));
    expect(false, meta.isAutoIncrement(1));
    expect(Types.BIGINT, statement.getParameterMetaData().getParameterType(1));
  }

  // From the fifth run the driver uses a named statement and binary results.
  private static void columnTypes(Connection db) throws SQLException {
    var statement = db.prepareStatement("SELECT * FROM " + TRIPS + " WHERE id = ?");
    for (int run = 0; run < 7; run++) {
      statement.setInt(1, 1);
      var row = statement.executeQuery();
      expect(true, row.next());
      var values = new ArrayList<Object>();
      for (int i = 1; i <= 8; i++) {
        values.add(row.getObject(i));
      }
      expect(List.of(1, "Oslo", "to the airport", 2, 9007199254740993L, 4.5f, 61.25, true), values);
      expect(STARTED, row.getObject("started", OffsetDateTime.class));
      expect(List.of("night", "a b"), List.of((String[]) row.getArray("tags").getArray()));
      expect("{\"tip\": 5} 192.0.2.1", row.getObject("extra") + " " + row.getObject("client"));
    }
  }

  private static void parameters(Connection db) throws SQLException {
    var statement =
        db.prepareStatement(
            "SELECT count(*) AS n, avg(riders) AS mean FROM " + TRIPS
                + " WHERE city = ANY(?) AND started >= ? AND started < ? AND started <> ?"
                + " AND fare > ? AND paid = ? AND (? IS NULL OR note = ?)");
    for (int run = 0; run < 7; run++) {
      statement.setArray(1, db.createArrayOf("varchar", new String[] {"Oslo", "Kraków"}));
      statement.setTimestamp(2, Timestamp.from(STARTED.toInstant()));
      statement.setObject(3, LocalDate.of(2024, 3, 1));
      statement.setObject(4, STARTED);
      statement.setBigDecimal(5, new BigDecimal("4.50"));
      statement.setBoolean(6, true);
      statement.setNull(7, Types.VARCHAR);
      statement.setString(8, "unused");
      expect(List.of("2 2.5000000000000000"), rows(statement.executeQuery(), "n", "mean"));
    }
  }

  private static void fetchSize(Connection db) throws SQLException {
    db.setAutoCommit(false);
    var statement = db.createStatement();
    statement.setFetchSize(2);
    var query = "SELECT id FROM " + TRIPS + " ORDER BY id";
    expect("[1, 2, 3, 4, 5, 6]", rows(statement.executeQuery(query), "id").toString());
    statement.setMaxRows(3);
    expect("[1, 2, 3]", rows(statement.executeQuery(query), "id").toString());
    db.commit();
  }

  private static void transactions(Connection db) throws SQLException {
    expect(Connection.TRANSACTION_READ_COMMITTED, db.getTransactionIsolation());
    db.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
    expect(Connection.TRANSACTION_REPEATABLE_READ, db.getTransactionIsolation());
    db.setClientInfo("ApplicationName", "checks");
    expect("checks", db.getClientInfo("ApplicationName"));
    db.setReadOnly(true);
    db.setAutoCommit(false);
    var savepoint = db.setSavepoint();
    var statement = db.createStatement();
    try {
      statement.execute("INSERT INTO " + TRIPS + " (id) VALUES (7)");
      throw new AssertionError("a read-only transaction wrote");
    } catch (SQLException error) {
      expect("25006", error.getSQLState());
    }
    db.rollback(savepoint);
    expect(List.of("6"), rows(statement.executeQuery("SELECT count(*) FROM " + TRIPS), "count"));
    db.rollback();
  }

  private static List<String> rows(ResultSet result, String... columns) throws SQLException {
    var rows = new ArrayList<String>();
    while (result.next()) {
      var row = new StringJoiner(" ");
      for (var column : columns) {
        row.add(result.getString(column));
      }
      rows.add(row.toString());
    }
    return rows;
  }

  private static void expect(Object wanted, Object found) {
    if (!Objects.equals(wanted, found)) {
      throw new AssertionError("wanted " + wanted + ", found " + found);
    }
  }
}
