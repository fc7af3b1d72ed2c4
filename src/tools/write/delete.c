/*
 * delete.c
 *	  tree_delete: restrict, cascade or promote, whatever the foreign key would do.
 *
 * Every row is locked before anything is decided about it.  After that no child can be
 * added to it, and no row can be moved out of the subtree and still be deleted.
 */
#include "postgres.h"

#include "utils/rls.h"

#include "catalog/identity.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/write/target.h"
#include "triggers/statement.h"

typedef enum ChildrenRule
{
	CHILDREN_RESTRICT,
	CHILDREN_CASCADE,
	CHILDREN_PROMOTE
} ChildrenRule;

static void
delete_rows(ToolTable *table, const ToolRows *rows)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "DELETE FROM ");
	ToolRows deleted = {0};

	tool_sql_table(query);
	tool_where_rows(query, rows);
	tool_sql_returning(query);
	tool_query_rows(query, 0, &deleted);
	tool_require_written(table, deleted.count, rows->count);
}

/*
 * Count a row's children, including those that policies hide, as a foreign key would.
 * Otherwise its ON DELETE CASCADE could delete rows that the caller asked to keep.
 */
static int64
count_all_children(ToolTable *table, HeapTuple row)
{
	ToolQuery *query = tool_query_counting(table, table->options->parent);
	Oid relid = RelationGetRelid(table->rel);
	TreeIdentity caller;
	int64 count;

	tool_where_is(query, table->options->parent,
				  tool_get(table, row, table->options->id));
	tool_where_scope(query, row);

	if (check_enable_rls(relid, InvalidOid, true) != RLS_ENABLED)
		return tool_query_count(query);
	caller = tree_become_owner_past_policies(relid);
	count = tool_query_count(query);
	tree_restore_identity(caller);
	return count;
}

typedef struct Promotion
{
	ToolTable *table;
	ToolDestination to;
	const ToolRows *children;
	ToolRows moved;
} Promotion;

static int
compare_numbers(const void *a, const void *b)
{
	return ((const ToolRow *) a)->number - ((const ToolRow *) b)->number;
}

/*
 * Collect a promoted child.  They are expected in order but may come in any, so when
 * the last has come they are sorted and sent to their places.
 */
static void
note_promoted(ToolRow row, void *arg)
{
	Promotion *promotion = arg;
	ToolRows *moved = &promotion->moved;

	tool_rows_add(moved, row);
	if (moved->count < promotion->children->count)
		tool_direct(promotion->table, promotion->children->rows[moved->count].tuple,
					&promotion->to);
	if (moved->count != promotion->children->count)
		return;
	qsort(moved->rows, moved->count, sizeof(ToolRow), compare_numbers);
	for (int i = 0; i < moved->count; i++)
		tool_place(promotion->table, moved->rows[i].tuple, &promotion->to);
}

/*
 * Delete the row, and give its children its parent and its place.  This is one
 * statement, so that the foreign key sees only the result.  The DELETE runs first, so
 * that under a unique index a child may have the name of the deleted row.
 */
static void
promote_children(ToolTable *table, HeapTuple row, const ToolRows *children)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "WITH gone AS (DELETE FROM ");
	ToolValue parent = tool_get(table, row, table->options->parent);
	Promotion promotion = {
		.table = table, .to = {TREE_PLACE_BEFORE, row, parent}, .children = children};

	tool_sql_table(query);
	tool_where_ctid(query, row);
	tool_sql(query, " RETURNING 1) UPDATE ");
	tool_sql_table(query);
	tool_sql_set_parent(query, parent);
	tool_sql(query, " FROM pg_catalog.unnest(");
	tool_sql(query, tool_bind(query, tool_ctids(children)));
	tool_sql(query,
			 ") WITH ORDINALITY AS child (tid, n) WHERE " TOOL_UNCHECKED
			 ".ctid OPERATOR(pg_catalog.=) child.tid AND EXISTS (SELECT FROM gone)");
	tool_where_scope(query, row);
	tool_sql_returning(query);
	tool_sql(query, ", child.n");

	tree_statement_begin(table->rel);
	tool_direct(table, children->rows[0].tuple, &promotion.to);
	tool_query_each(query, 0, note_promoted, &promotion);
	tool_require_written(table, promotion.moved.count, children->count);
	tree_statement_end(table->rel);
}

PG_FUNCTION_INFO_V1(tree_delete);
Datum
tree_delete(PG_FUNCTION_ARGS)
{
	static const char *const rules[] = {[CHILDREN_RESTRICT] = "restrict",
										[CHILDREN_CASCADE] = "cascade",
										[CHILDREN_PROMOTE] = "promote",
										NULL};
	static const int levels[] = {[CHILDREN_RESTRICT] = 0,
								 [CHILDREN_CASCADE] = TOOL_ALL_LEVELS,
								 [CHILDREN_PROMOTE] = 1};
	ToolTable *table = tool_open_named(fcinfo, 4, RowExclusiveLock);
	ChildrenRule rule = tool_arg_choice(fcinfo, 2, "children", rules);
	HeapTuple row;
	ToolRows rows;
	bool unchanged;

	tool_require_right(table, ACL_DELETE);
	tool_arg_match(table, fcinfo, 3);
	do
	{
		row = tool_arg_row_by_id(table, fcinfo, 1, false);
		tool_take_turns(table, row);
		unchanged = tool_lock_for_move(table, row, NULL) &&
					tool_lock_row(table, row, LockTupleExclusive);
		tool_refresh_snapshot(table);
	} while (!unchanged);
	table->match = (ToolValues){0};
	/* Promoted rows only move, and need not keep foreign key checks waiting. */
	rows = tool_lock_subtree(table, row, levels[rule],
							 rule == CHILDREN_PROMOTE ? LockTupleNoKeyExclusive
													  : LockTupleExclusive);

	if (rule != CHILDREN_CASCADE && count_all_children(table, row) > rows.count - 1)
		ereport(ERROR, errcode(ERRCODE_FOREIGN_KEY_VIOLATION),
				errmsg("cannot delete row %s of table \"%s\" because it has children",
					   tool_id_text(table, row), RelationGetRelationName(table->rel)),
				rule == CHILDREN_RESTRICT
					? errhint("Pass children => 'cascade' to delete them too, or "
							  "'promote' to put them in its place.")
					: errdetail("Row-level security hides some of them."));

	if (rule == CHILDREN_PROMOTE && rows.count > 1)
		promote_children(table, row,
						 &(ToolRows){.rows = rows.rows + 1, .count = rows.count - 1});
	else
		delete_rows(table, &rows);
	tool_close(table);
	PG_RETURN_INT64(rule == CHILDREN_CASCADE ? rows.count : 1);
}
