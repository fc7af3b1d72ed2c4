/*
 * notice.c
 *	  What tree_attach tells its caller.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/heap.h"
#include "nodes/value.h"
#include "table/catalog/call.h"
#include "table/catalog/ddl.h"
#include "table/commands/notice.h"

void
tree_notice_add(List **list, const char *phrase)
{
	*list = list_append_unique(*list, makeString(pstrdup(phrase)));
}

static const char *
joined(List *phrases)
{
	StringInfoData text;
	ListCell *cell;

	initStringInfo(&text);
	foreach(cell, phrases)
		appendStringInfo(&text, "%s%s", text.len > 0 ? ", " : "", strVal(lfirst(cell)));
	return text.data;
}

/* Advice for a table that others reference, or NULL. */
static const char *
advise_plain_index(const Tree *tree)
{
	static const char advice[] =
		"Other tables reference this one, so their foreign key checks and its moves "
		"wait for each other. Unless one copies a position, attach with unique_index "
		"=> false";
	AttrNumber columns[TREE_MAX_INDEX_COLUMNS];
	int ncolumns = tree_ddl_index_columns(tree, TREE_INDEX_POSITION, columns);

	if (heap_truncate_find_FKs(tree_levels(tree->relid, NoLock)) == NIL)
		return NULL;
	if (tree->partitioned)
		return psprintf("%s.", advice);
	return psprintf("%s, or switch now: CREATE INDEX CONCURRENTLY ON %s (%s); "
					"DROP INDEX CONCURRENTLY %s;",
					advice, tree_relation_name(tree->relid),
					tree_ddl_columns(tree->relid, columns, ncolumns),
					tree_relation_name(tree->position_index.oid));
}

static void
warn_of_other_parent(Relation rel, const Tree *tree, const TreeRequest *request)
{
	TreeOptions other = tree->options;
	const char *more;

	other.parent = request->passed_over;
	more = psprintf("%s%s%s", tree_call_options(rel, &other),
					request->unique_index ? "" : ", unique_index => false",
					request->adopt ? ", adopt => true" : "");
	ereport(WARNING,
			errmsg("column \"%s\" of table \"%s\" was taken as the parent, not \"%s\"",
				   tree_column_name(rel, tree->options.parent),
				   RelationGetRelationName(rel), tree_column_name(rel, other.parent)),
			errdetail("It is the only one with a foreign key to the id."),
			errhint("If that is wrong, run: %s %s",
					tree_call(tree->schema, "tree_detach", tree->relid,
							  request->adopt ? "" : ", drop_columns => true"),
					tree_call(tree->schema, "tree_attach", tree->relid, more)));
}

void
tree_notice_send(const TreeNotice *notice, Oid relid, const TreeRequest *request,
				 bool is_first)
{
	Relation rel;
	const Tree *tree;
	const char *advice;

	if (notice->added == NIL)
		return;
	rel = tree_open(relid, NoLock);
	tree = tree_get_for_write(rel);
	advice = notice->made_key ? advise_plain_index(tree) : NULL;
	ereport(NOTICE,
			errmsg("attached table \"%s\" by id \"%s\" and parent \"%s\": added %s",
				   RelationGetRelationName(rel),
				   tree_column_name(rel, tree->options.id),
				   tree_column_name(rel, tree->options.parent), joined(notice->added)),
			notice->relaxed != NIL
				? errdetail("NOT NULL was dropped from %s.", joined(notice->relaxed))
				: 0,
			advice != NULL ? errhint("%s", advice) : 0);
	if (is_first && request->passed_over != InvalidAttrNumber)
		warn_of_other_parent(rel, tree, request);
	table_close(rel, NoLock);
}
