import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Types;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Objects;
import java.util.Properties;

/** The JDBC driver, with no type registered. */
public final class Jdbc {
    private static final List<String> NODES =
        List.of("", "1", "1.2:-1.3", "1.10", "-9223372036854775808.9223372036854775807");
    private static final String SUBTREE = "SELECT id FROM folders WHERE node <@ %s ORDER BY node";

    private Jdbc() {}

    private static void checkEqual(Object got, Object expected, String name) {
        boolean passed = expected.equals(got);
        System.out.println((passed ? "ok - " : "not ok - ") + name);
        if (!passed) {
            System.out.println("# got " + got);
        }
    }

    private static Connection connect() throws SQLException {
        String folder = Objects.requireNonNull(System.getenv("NT_TMP"), "run make test-clients");
        Properties options = new Properties();
        options.setProperty("user", System.getenv("PGUSER"));
        options.setProperty("socketFactory", "UnixSocketFactory");
        options.setProperty("socketFactoryArg", folder + "/.s.PGSQL.5432");
        options.setProperty("sslmode", "disable");
        options.setProperty("gssEncMode", "disable");
        return DriverManager.getConnection("jdbc:postgresql:" + System.getenv("PGDATABASE"), options);
    }

    private static List<String> column(PreparedStatement statement) throws SQLException {
        List<String> values = new ArrayList<>();
        try (ResultSet rows = statement.executeQuery()) {
            while (rows.next()) {
                values.add(rows.getString(1));
            }
        }
        return values;
    }

    /** The driver prepares on the server at the fifth run; a generic plan may come five later. */
    private static void checkSubtree(Connection db, String parameter, Object node, int type, String name)
            throws SQLException {
        try (PreparedStatement subtree = db.prepareStatement(String.format(SUBTREE, parameter))) {
            List<List<String>> found = new ArrayList<>();
            for (int run = 0; run < 12; run++) {
                subtree.setObject(1, node, type);
                found.add(column(subtree));
            }
            checkEqual(found, Collections.nCopies(12, List.of("2", "3")), name);
        }
    }

    public static void main(String[] arguments) throws SQLException {
        try (Connection db = connect();
             Statement plain = db.createStatement();
             PreparedStatement echo = db.prepareStatement("SELECT ?::ni_node");
             PreparedStatement move = db.prepareStatement("SELECT tree_move('folders', ?, ?, ?)")) {
            plain.execute("CREATE EXTENSION nested_tree;"
                + "CREATE TABLE folders (id integer PRIMARY KEY, parent_id integer);"
                + "SELECT tree_attach('folders');"
                + "INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, 1), (5, NULL)");

            for (String mode : List.of("unprepared", "prepared")) {
                List<String> echoed = new ArrayList<>();
                for (String node : NODES) {
                    echo.setString(1, node);
                    echoed.addAll(column(echo));
                }
                checkEqual(echoed, NODES, mode + ": nodes come back as sent");
            }

            ResultSet row = plain.executeQuery("SELECT * FROM folders WHERE id = 2");
            row.next();
            checkEqual(row.getString("node"), "1.1", "SELECT *");
            checkSubtree(db, "?", row.getObject("node"), Types.OTHER, "node <@ ?, with a result");
            checkSubtree(db, "?", "1.1", Types.OTHER, "node <@ ?, with an untyped string");
            checkSubtree(db, "?::ni_node", "1.1", Types.VARCHAR, "node <@ ?::ni_node, with a string");

            move.setLong(1, 2);
            move.setInt(2, 5);
            move.setString(3, "before");
            checkEqual(column(move), List.of("2"), "tree_move with bound ids");

            String state = null;
            try {
                echo.setString(1, "1..2");
                column(echo);
            } catch (SQLException error) {
                state = error.getSQLState();
            }
            checkEqual(state, "22P02", "a malformed node is refused");
        }
    }
}
