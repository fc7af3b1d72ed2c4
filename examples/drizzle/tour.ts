// npx drizzle-kit migrate && npx tsx tour.ts
import { ancestors, childrenWithSizes, create, db, descendants, move, outline, sqlstate } from "./folders";

const home = await create("home");
const work = await create("work", home, 10);
const photos = await create("photos", home, 300);
await create("reports", work, 20);
const drafts = await create("drafts", work, 5);

await move(work, photos);

console.log("below photos:", ...(await descendants(photos)).map((folder) => folder.name));
console.log("above drafts:", ...(await ancestors(drafts)).map((folder) => folder.name));

for (let page = await outline(home, 3); page.length > 0; page = await outline(home, 3, page.at(-1)?.id)) {
  console.log("page:", ...page.map((row) => `${row.depth}:${row.name}`));
}

for (const { name, total } of await childrenWithSizes(home)) console.log(`size of ${name}: ${total}`);

try {
  await move(home, drafts);
} catch (error) {
  if (sqlstate(error) !== "23514") throw error;
  console.log("a cycle is refused");
}

await db.$client.end();
