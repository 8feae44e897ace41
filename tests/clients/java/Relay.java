// The relay for pgjdbc (see ../README.md).

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.StringJoiner;

final class Relay {
  private Relay() {}

  public static void main(String[] args) throws IOException, SQLException {
    try (var db = Server.connect()) {
      for (var request : new String(System.in.readAllBytes(), UTF_8).split("\u001e")) {
        System.out.write((answer(db, request.split("\u001f")) + "\u001e").getBytes(UTF_8));
      }
    }
    System.out.flush();
  }

  private static String answer(Connection db, String[] request) {
    try (var statement = db.prepareStatement(request[0])) {
      for (int i = 1; i < request.length; i++) {
        statement.setObject(i, request[i].matches("\\d+") ? Long.valueOf(request[i]) : request[i]);
      }
      if (!statement.execute()) {
        return "";
      }
      var rows = statement.getResultSet();
      var columns = rows.getMetaData();
      var names = new StringJoiner("\u001f");
      for (int i = 1; i <= columns.getColumnCount(); i++) {
        names.add(columns.getColumnLabel(i));
      }
      var lines = new StringJoiner("\u001d").add(names.toString());
      while (rows.next()) {
        var cells = new StringJoiner("\u001f");
        for (int i = 1; i <= columns.getColumnCount(); i++) {
          cells.add(String.valueOf(rows.getObject(i)));
        }
        lines.add(cells.toString());
      }
      return lines.toString();
    } catch (SQLException error) {
      return String.join("\u001f", "ERROR", error.getSQLState(), error.getMessage());
    }
  }
}
