// node-pg, with no type parser registered.
"use strict";

const { isDeepStrictEqual } = require("node:util");
const { Client } = require("pg");

const NODES = ["", "1", "1.2:-1.3", "1.10", "-9223372036854775808.9223372036854775807"];

function checkEqual(got, expected, name) {
  const passed = isDeepStrictEqual(got, expected);
  console.log(`${passed ? "ok" : "not ok"} - ${name}`);
  if (!passed) console.log(`# got ${JSON.stringify(got)}`);
}

async function main() {
  if (!process.env.NT_TMP) throw new Error("run this through make test-clients");
  const db = new Client({ host: process.env.NT_TMP });
  const column = async (text, values, name) =>
    (await db.query({ text, values, name, rowMode: "array" })).rows.map((row) => row[0]);

  await db.connect();
  await db.query(`
    CREATE EXTENSION nested_tree;
    CREATE TABLE folders (id integer PRIMARY KEY, parent_id integer);
    SELECT tree_attach('folders');
    INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, 1), (5, NULL)`);

  const echoed = [];
  for (const node of NODES) echoed.push(...(await column("SELECT $1::ni_node", [node])));
  checkEqual(echoed, NODES, "nodes come back as sent");

  const { rows } = await db.query("SELECT * FROM folders WHERE id = 2");
  checkEqual(rows, [{ id: 2, parent_id: 1, node: "1.1" }], "SELECT *");

  // From its sixth run, a prepared statement may take a generic plan.
  const subtree = "SELECT id FROM folders WHERE node <@ $1 ORDER BY node";
  const found = [];
  for (let run = 0; run < 8; run++) found.push(await column(subtree, [rows[0].node], "subtree"));
  checkEqual(found, Array(8).fill([2, 3]), "node <@ $1, prepared");

  await db.query("SELECT tree_move('folders', $1, $2, $3)", [4, 2, "before"]);
  checkEqual(
    await column("SELECT tree_json(f, '{id}', levels => 1) FROM folders f WHERE id = $1", [1]),
    [{ id: 1, children: [{ id: 4, children: [] }, { id: 2, children: [] }] }],
    "tree_move with bound ids, and tree_json as an object",
  );

  const code = await column(subtree, ["1..2"]).catch((error) => error.code);
  checkEqual(code, "22P02", "a malformed node is refused");
  await db.end();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
