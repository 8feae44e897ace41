// Connects through pgjdbc to the server that the PG* variables name.

import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;

final class Server {
  private Server() {}

  static Connection connect() throws SQLException {
    var env = System.getenv();
    var url =
        "jdbc:postgresql://%s:%s/%s"
            .formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"));
    return DriverManager.getConnection(url, env.get("PGUSER"), "");
  }
}
