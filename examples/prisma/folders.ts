import { PrismaPg } from "@prisma/adapter-pg";
import { Prisma, PrismaClient } from "./generated/client";

export const db = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });

/** Prisma wraps some of the driver's errors, and lets others through. */
export function sqlstate(error: unknown): string | undefined {
  const inner = error instanceof Prisma.PrismaClientKnownRequestError ? error.meta?.driverAdapterError : error;
  return (inner as { cause?: { originalCode?: string } } | undefined)?.cause?.originalCode;
}

/** Runs a transaction, and runs it again if it loses a conflict. */
export async function retrying<T>(work: (tx: Prisma.TransactionClient) => Promise<T>, attempts = 10): Promise<T> {
  for (;;) {
    try {
      return await db.$transaction(work);
    } catch (error) {
      if (!["40001", "40P01"].includes(sqlstate(error) ?? "") || --attempts === 0) throw error;
    }
  }
}

export const create = async (name: string, parentId?: number, size?: number): Promise<number> =>
  (await db.folder.create({ data: { name, parentId, size } })).id;

export const move = (id: number, parentId: number | null) =>
  retrying((tx) => tx.folder.update({ where: { id }, data: { parentId } }));

/** A move changes keys, so both queries read one snapshot. */
export const descendants = (id: number) =>
  db.$transaction(
    async (tx) => {
      const { sortKey } = await tx.folder.findUniqueOrThrow({ where: { id } });
      if (sortKey === null) throw new Error(`folder ${id} has no position yet`);
      return tx.folder.findMany({
        where: { sortKey: { startsWith: sortKey }, id: { not: id } },
        orderBy: { sortKey: "asc" },
      });
    },
    { isolationLevel: "RepeatableRead" },
  );

export const ancestors = (id: number) =>
  db.$queryRaw<{ id: number; name: string }[]>`
    SELECT id, name FROM tree_ancestors(tree_row(NULL::folders, ${id}))`;

/** A page of the rows below.  `after` is the last id seen. */
export const outline = (id: number, size: number, after?: number) =>
  db.$queryRaw<{ id: number; name: string; depth: number }[]>`
    SELECT (item).id, (item).name, depth
    FROM tree_walk(tree_row(NULL::folders, ${id}), max_rows => ${size}, after => ${after ?? null})`;

export const childrenWithSizes = (id: number) =>
  db.$queryRaw<{ name: string; total: bigint }[]>`
    SELECT name, tree_total(f, 'size')::bigint AS total FROM folders f WHERE parent_id = ${id} ORDER BY node`;
