import { type EntityManager, Not, QueryFailedError, Raw } from "typeorm";
import { db } from "./data-source";
import { Folder } from "./folder";

export { db };
await db.initialize();
const folders = db.getRepository(Folder);

export const sqlstate = (error: unknown): string | undefined =>
  error instanceof QueryFailedError ? error.driverError.code : undefined;

/** Runs a transaction, and runs it again if it loses a conflict. */
export async function retrying<T>(work: (tx: EntityManager) => Promise<T>, attempts = 10): Promise<T> {
  for (;;) {
    try {
      return await db.transaction(work);
    } catch (error) {
      if (!["40001", "40P01"].includes(sqlstate(error) ?? "") || --attempts === 0) throw error;
    }
  }
}

export const create = async (name: string, parentId?: number, size?: number): Promise<number> =>
  (await folders.save({ name, parentId, size })).id;

export const move = (id: number, parentId: number | null) => retrying((tx) => tx.update(Folder, id, { parentId }));

const relatives = (operator: "<@" | "@>", id: number) =>
  folders.find({
    where: { node: Raw((node) => `${node} ${operator} tree_node('folders', :id)`, { id }), id: Not(id) },
    order: { node: "ASC" },
  });

export const descendants = (id: number) => relatives("<@", id);
export const ancestors = (id: number) => relatives("@>", id);

/** A page of the rows below.  `after` is the last id seen. */
export const outline = (id: number, size: number, after?: number) =>
  db.sql<{ id: number; name: string; depth: number }[]>`
    SELECT (item).id, (item).name, depth
    FROM tree_walk(tree_row(NULL::folders, ${id}), max_rows => ${size}, after => ${after ?? null})`;

export async function childrenWithSizes(id: number) {
  const children = await folders.find({
    select: { id: true, name: true, totalSize: true },
    where: { parentId: id },
    order: { node: "ASC" },
  });
  return children.map((child) => ({ name: child.name, total: Number(child.totalSize) }));
}
