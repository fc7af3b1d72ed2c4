import { type AnyPgColumn, customType, index, integer, pgTable, serial, text } from "drizzle-orm/pg-core";

const niNode = customType<{ data: string }>({ dataType: () => "ni_node" });

export const folders = pgTable(
  "folders",
  {
    id: serial().primaryKey(),
    parentId: integer("parent_id").references((): AnyPgColumn => folders.id),
    name: text().notNull(),
    size: integer().notNull().default(0),
    node: niNode(),
  },
  // Attaching takes these over.  drizzle-kit would drop an index that the schema lacks.
  (t) => [index("folders_node_idx").on(t.node), index("folders_parent_id_node_idx").on(t.parentId, t.node)],
);
