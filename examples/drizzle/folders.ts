import { and, DrizzleQueryError, eq, ne, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { folders } from "./schema";

export const db = drizzle(process.env.DATABASE_URL!);
type Transaction = Parameters<Parameters<typeof db.transaction>[0]>[0];

/** node-postgres and Postgres.js both call it `code`.  Drizzle wraps most of their errors. */
export function sqlstate(error: unknown): string | undefined {
  const cause = error instanceof DrizzleQueryError ? error.cause : error;
  return (cause as { code?: string } | undefined)?.code;
}

/** Runs a transaction, and runs it again if it loses a conflict. */
export async function retrying<T>(work: (tx: Transaction) => Promise<T>, attempts = 10): Promise<T> {
  for (;;) {
    try {
      return await db.transaction(work);
    } catch (error) {
      if (!["40001", "40P01"].includes(sqlstate(error) ?? "") || --attempts === 0) throw error;
    }
  }
}

export async function create(name: string, parentId?: number, size?: number): Promise<number> {
  const [row] = await db.insert(folders).values({ name, parentId, size }).returning({ id: folders.id });
  return row.id;
}

/** Returns the row, with its new node. */
export const move = (id: number, parentId: number | null) =>
  retrying((tx) => tx.update(folders).set({ parentId }).where(eq(folders.id, id)).returning());

const relatives = (operator: "<@" | "@>", id: number) =>
  db
    .select()
    .from(folders)
    .where(and(sql`${folders.node} ${sql.raw(operator)} tree_node('folders', ${id})`, ne(folders.id, id)))
    .orderBy(folders.node);

export const descendants = (id: number) => relatives("<@", id);
export const ancestors = (id: number) => relatives("@>", id);

/** A page of the rows below.  `after` is the last id seen. */
export const outline = (id: number, size: number, after?: number) =>
  db
    .select({ id: sql<number>`(item).id`, name: sql<string>`(item).name`, depth: sql<number>`depth` })
    .from(sql`tree_walk(tree_row(NULL::folders, ${id}), max_rows => ${size}, after => ${after ?? null})`);

export const childrenWithSizes = (id: number) =>
  db
    .select({ name: folders.name, total: sql`tree_total(${folders}, 'size')`.mapWith(Number) })
    .from(folders)
    .where(eq(folders.parentId, id))
    .orderBy(folders.node);
