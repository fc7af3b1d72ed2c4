import { DataSource } from "typeorm";
import { Folder, NI_NODE } from "./folder";

export const db = new DataSource({
  type: "postgres",
  url: process.env.DATABASE_URL,
  // The extension has a schema of its own.
  extra: { options: "-c search_path=public,tree" },
  entities: [Folder],
  migrations: ["migrations/*.ts"],
  // This lets a migration do without a transaction.
  migrationsTransactionMode: "each",
});

// TypeORM refuses an entity that has a type outside this list.
db.driver.supportedDataTypes.push(NI_NODE);
