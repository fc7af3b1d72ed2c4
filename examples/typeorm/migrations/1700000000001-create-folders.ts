import type { MigrationInterface, QueryRunner } from "typeorm";

export class CreateFolders1700000000001 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE folders (
          id        serial PRIMARY KEY,
          parent_id integer REFERENCES folders,
          name      text NOT NULL,
          size      integer NOT NULL DEFAULT 0
      )`);
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query("DROP TABLE folders");
  }
}
