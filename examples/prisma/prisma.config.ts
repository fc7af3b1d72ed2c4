import { defineConfig, env } from "prisma/config";

export default defineConfig({
  schema: "schema.prisma",
  migrations: { path: "migrations" },
  datasource: { url: env("DATABASE_URL") },
  // The totals' table is the extension's.  Prisma Migrate would drop it.
  experimental: { externalTables: true },
  tables: { external: ["public.folders_totals"] },
});
