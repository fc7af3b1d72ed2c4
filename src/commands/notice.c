/*
 * notice.c
 *	  What tree_attach tells its caller.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "commands/notice.h"
#include "nodes/value.h"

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

static void
warn_of_other_parent(Relation rel, const Tree *tree, const TreeRequest *request)
{
	TreeOptions other = tree->options;
	const char *more;

	other.parent = request->passed_over;
	more = psprintf("%s%s%s", tree_call_options(rel, &other),
					request->index == TREE_INDEX_UNIQUE ? ", unique_index => true" : "",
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

	if (notice->added == NIL)
		return;
	rel = tree_open(relid, NoLock);
	tree = tree_choose(rel, TREE_FOR_WRITE);
	ereport(NOTICE,
			errmsg("attached table \"%s\" by id \"%s\" and parent \"%s\": added %s",
				   RelationGetRelationName(rel),
				   tree_column_name(rel, tree->options.id),
				   tree_column_name(rel, tree->options.parent), joined(notice->added)),
			notice->relaxed != NIL
				? errdetail("NOT NULL was dropped from %s.", joined(notice->relaxed))
				: 0);
	if (is_first && request->passed_over != InvalidAttrNumber)
		warn_of_other_parent(rel, tree, request);
	table_close(rel, NoLock);
}
