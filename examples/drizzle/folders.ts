import { and, DrizzleQueryError, eq, ne, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import pg from "pg";
import { folders } from "./schema";

export const db = drizzle(process.env.DATABASE_URL!);
type Transaction = Parameters<Parameters<typeof db.transaction>[0]>[0];

export function sqlstate(error: unknown): string | undefined {
  const cause = error instanceof DrizzleQueryError ? error.cause : error;
  return cause instanceof pg.DatabaseError ? cause.code : undefined;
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

export const move = (id: number, parentId: number | null) =>
  retrying((tx) => tx.update(folders).set({ parentId }).where(eq(folders.id, id)));

const relatives = (operator: "<@" | "@>", id: number) =>
  db
    .select()
    .from(folders)
    .where(and(sql`${folders.node} ${sql.raw(operator)} tree_node('folders', ${id})`, ne(folders.id, id)))
    .orderBy(folders.node);

export const descendants = (id: number) => relatives("<@", id);
export const ancestors = (id: number) => relatives("@>", id);

/** A page of the rows below.  `after` is the last id seen. */
export async function outline(id: number, size: number, after?: number) {
  const page = await db.execute<{ id: number; name: string; depth: number }>(sql`
    SELECT (item).id, (item).name, depth
    FROM tree_walk(tree_row(NULL::folders, ${id}), max_rows => ${size}, after => ${after ?? null})`);
  return page.rows;
}

export const childrenWithSizes = (id: number) =>
  db
    .select({ name: folders.name, total: sql`tree_total(${folders}, 'size')`.mapWith(Number) })
    .from(folders)
    .where(eq(folders.parentId, id))
    .orderBy(folders.node);
