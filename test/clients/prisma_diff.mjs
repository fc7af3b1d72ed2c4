// Does as `prisma migrate diff --exit-code` from the database to schema.prisma, with the
// WebAssembly build of the same engine.  Run it in a copy of examples/prisma.
import { readFileSync } from "node:fs";
import { PrismaPg } from "@prisma/adapter-pg";
import { loadConfigFromFile } from "@prisma/config";
import { bindMigrationAwareSqlAdapterFactory, ColumnTypeEnum } from "@prisma/driver-adapter-utils";
import { SchemaEngine } from "@prisma/schema-engine-wasm";
import pg from "pg";

globalThis.PRISMA_WASM_PANIC_REGISTRY = { set_message: console.error };

const { config } = await loadConfigFromFile({});
const files = [{ path: config.schema, content: readFileSync(config.schema, "utf8") }];

// The adapter refuses the catalogs' type "char", so it is passed off as text.
class Pool extends pg.Pool {
  async query(...parameters) {
    const result = await super.query(...parameters);
    for (const field of result.fields) {
      if (field.dataTypeID === pg.types.builtins.CHAR) field.dataTypeID = pg.types.builtins.TEXT;
    }
    return result;
  }
}

// One such column must reach the engine as a character.
class Factory extends PrismaPg {
  async connect() {
    const adapter = await super.connect();
    const queryRaw = adapter.queryRaw.bind(adapter);
    adapter.queryRaw = async (query) => {
      const result = await queryRaw(query);
      const column = result.columnNames.indexOf("constraint_type");
      if (column >= 0) result.columnTypes[column] = ColumnTypeEnum.Character;
      return result;
    };
    return adapter;
  }
}

const engine = await SchemaEngine.new(
  { datamodels: files.map((file) => [file.path, file.content]) },
  () => {},
  bindMigrationAwareSqlAdapterFactory(new Factory(new Pool({ connectionString: config.datasource.url }))),
);
const { exitCode, stdout } = await engine.diff({
  from: { tag: "schemaDatasource", files, configDir: "." },
  to: { tag: "schemaDatamodel", files },
  script: true,
  exitCode: true,
  filters: { externalTables: config.tables.external, externalEnums: [] },
});
console.log(stdout);
process.exit(exitCode);
