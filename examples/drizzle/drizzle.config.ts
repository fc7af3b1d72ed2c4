import { defineConfig } from "drizzle-kit";

export default defineConfig({
  dialect: "postgresql",
  schema: "./schema.ts",
  out: "./migrations",
  dbCredentials: { url: process.env.DATABASE_URL! },
  // These are the extension's.  `drizzle-kit push` would try to drop them.
  tablesFilter: ["!folders_totals", "!tree_tables"],
});
