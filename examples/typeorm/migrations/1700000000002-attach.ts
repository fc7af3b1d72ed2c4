import type { MigrationInterface, QueryRunner } from "typeorm";

export class Attach1700000000002 implements MigrationInterface {
  // The procedure commits as it goes.  If it is interrupted, migrate again.
  transaction = false;

  async up(runner: QueryRunner): Promise<void> {
    // schema:drop and dropSchema drop every view in "public", and the extension has one.
    await runner.query("CREATE SCHEMA IF NOT EXISTS tree");
    await runner.query("CREATE EXTENSION IF NOT EXISTS nested_tree SCHEMA tree");
    await runner.query("CALL tree_attach_concurrently('folders')");
    await runner.query("SELECT tree_add_total('folders', 'size', value => 'size')");
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query(
      "SELECT tree_detach('folders', drop_columns => true, drop_rules => true)",
    );
    await runner.query("DROP EXTENSION nested_tree");
    await runner.query("DROP SCHEMA tree");
  }
}
