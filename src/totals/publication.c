/*
 * publication.c
 *	  Whether a publication gives its subscribers sums that fit their rows.
 *
 * A subscriber can tell that a table is missing (replica.c), but not that only a
 * part of one is sent.  So the publisher refuses that.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_publication.h"
#include "catalog/pg_publication_rel.h"
#include "catalog/source.h"
#include "optimizer/optimizer.h"
#include "totals/publication.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/syscache.h"

/* One total, and a publication that has its side table. */
typedef struct Examination
{
	const Tree *tree; /* the root's */
	TreeRule *total;
	Oid publication;
	const char *problem; /* the first that was found, as a sentence */
} Examination;

List *
tree_publications_of(Oid relid)
{
	return list_concat(list_concat(GetRelationPublications(relid),
								   GetSchemaPublications(get_rel_namespace(relid))),
					   GetAllTablesPublications());
}

/* A column of the row that lists a table in the publication; 0 if there is none. */
static Datum
listed_with(Oid publication, Oid relid, AttrNumber column)
{
	HeapTuple tuple = SearchSysCacheCopy2(PUBLICATIONRELMAP, ObjectIdGetDatum(relid),
										  ObjectIdGetDatum(publication));
	bool isnull = true;
	Datum value =
		tuple ? SysCacheGetAttr(PUBLICATIONRELMAP, tuple, column, &isnull) : 0;

	return isnull ? 0 : value;
}

static void
note_problem(Examination *examination, const char *what, Oid relid)
{
	if (examination->problem == NULL)
		examination->problem =
			psprintf("It leaves out %s of table %s.", what, tree_relation_name(relid));
}

/* The root's column of the scope whose value this column of a table has, or 0. */
static AttrNumber
scope_column(const Examination *examination, Oid relid, bool is_source,
			 AttrNumber attnum)
{
	const Tree *tree = examination->tree;
	const TreeRule *total = examination->total;
	Relation rel = tree_open(relid, AccessShareLock);
	AttrNumber found = InvalidAttrNumber;

	for (int i = 0; i < tree->options.nscope; i++)
	{
		AttrNumber column = tree->options.scope[i];
		bool holds_it;

		if (is_source)
			holds_it = tree_source_column(rel, tree, total, column) == attnum;
		else if (relid == total->side)
			holds_it = attnum < list_length(total->key) &&
					   list_nth_int(total->key, attnum - 1) == column;
		else
			holds_it = tree_map_column(tree->relid, column, relid) == attnum;
		if (holds_it)
			found = column;
	}
	table_close(rel, NoLock);
	return found;
}

/*
 * A table's row filter as a condition on the root's scope, in SQL; NULL if it has none.
 * A filter that reads anything else cuts through trees, and is a problem.
 */
static const char *
scope_filter(Examination *examination, Oid relid, bool is_source)
{
	Datum stored =
		listed_with(examination->publication, relid, Anum_pg_publication_rel_prqual);
	Node *filter = stored ? stringToNode(TextDatumGetCString(stored)) : NULL;
	ListCell *cell;

	if (filter == NULL)
		return NULL;
	foreach(cell, pull_var_clause(filter, 0))
	{
		Var *column = lfirst(cell);

		column->varattno = column->varattnosyn =
			scope_column(examination, relid, is_source, column->varattno);
		if (column->varattno == InvalidAttrNumber)
		{
			note_problem(examination, "some rows of a scope", relid);
			return NULL;
		}
	}
	return deparse_expression(
		filter, deparse_context_for("t", examination->tree->relid), false, false);
}

/* Note a problem if a table's column list lacks one of these columns of "numbering". */
static void
require_columns(Examination *examination, Oid relid, const Bitmapset *needed,
				Oid numbering)
{
	Datum stored =
		listed_with(examination->publication, relid, Anum_pg_publication_rel_prattrs);
	Bitmapset *sent = stored ? pub_collist_to_bitmapset(NULL, stored, NULL) : NULL;
	int attnum = -1;

	while (sent != NULL && (attnum = bms_next_member(needed, attnum)) >= 0)
		if (!bms_is_member(tree_map_column(numbering, (AttrNumber) attnum, relid),
						   sent))
			note_problem(examination, "a column", relid);
}

/* The columns of the tree that a reader of the total needs, besides the key. */
static Bitmapset *
needed_in_tree(const Examination *examination)
{
	const TreeRule *total = examination->total;
	Bitmapset *needed = bms_make_singleton(examination->tree->options.parent);

	if (!OidIsValid(total->source))
		needed = bms_add_members(needed, total->inputs);
	return total->skip ? bms_add_members(needed, total->skip->inputs) : needed;
}

/* Returns the source's row filter.  Only the reader of an extreme looks at its rows. */
static const char *
examine_source(Examination *examination)
{
	TreeRule *total = examination->total;
	Relation source = tree_open(total->source, AccessShareLock);

	tree_rule_resolve(total, source);
	table_close(source, NoLock);
	if (total->aggregate != TOTAL_SUM)
		require_columns(
			examination, total->source,
			bms_add_member(bms_copy(total->inputs), llast_int(total->source_key)),
			total->source);
	return scope_filter(examination, total->source, true);
}

/*
 * Whole scopes may be left out.  The side table and the source must then have all the
 * scopes that the tree has: they have no filter, or the same one.
 */
static void
examine_total(Examination *examination)
{
	const TreeRule *total = examination->total;
	const char *of_side = scope_filter(examination, total->side, false);
	const char *of_source =
		OidIsValid(total->source) ? examine_source(examination) : NULL;
	ListCell *cell;

	require_columns(examination, total->side, tree_total_columns(total), total->side);
	foreach(cell, tree_levels(examination->tree->relid, NoLock))
	{
		Oid level = lfirst_oid(cell);
		const char *filter;

		if (!list_member_oid(tree_publications_of(level), examination->publication))
			continue;
		require_columns(examination, level, needed_in_tree(examination),
						examination->tree->relid);
		filter = scope_filter(examination, level, false);
		if (of_side != NULL && (filter == NULL || strcmp(filter, of_side) != 0))
			note_problem(examination, "some of the tree's scopes", total->side);
		if (of_source != NULL && (filter == NULL || strcmp(filter, of_source) != 0))
			note_problem(examination, "some of the tree's scopes", total->source);
	}
}

/* Why the publication's sums would not fit its rows, or NULL. */
static const char *
find_problem(const Tree *tree, const Publication *publication)
{
	Examination examination = {.tree = tree, .publication = publication->oid};
	const PublicationActions *sends = &publication->pubactions;
	ListCell *cell;

	if (!sends->pubinsert || !sends->pubupdate || !sends->pubdelete ||
		!sends->pubtruncate)
		return "It leaves out some operations.";
	foreach(cell, tree->rules.totals)
	{
		examination.total = lfirst(cell);
		examine_total(&examination);
	}
	return examination.problem;
}

/*
 * One that does not name the side table may be meant for something else than a
 * subscriber with totals, and gets only a warning.  So does one that is being restored.
 */
void
tree_check_publication(const Tree *tree, Oid publication)
{
	const Publication *found = GetPublication(publication);
	Oid side = tree_total_at(tree, 0)->side;
	const char *problem;

	if (!list_member_oid(tree_publications_of(side), publication))
	{
		if (!tree_is_restoring())
			ereport(
				WARNING,
				errmsg("publication \"%s\" leaves out table \"%s\", which holds the "
					   "totals",
					   found->name, get_rel_name(side)),
				errhint("For totals to be right on a subscriber, run: ALTER "
						"PUBLICATION %s ADD TABLE %s;",
						quote_identifier(found->name), tree_relation_name(side)));
	}
	else if ((problem = find_problem(tree, found)) != NULL)
		ereport(
			list_member_oid(GetRelationPublications(side), publication) &&
					!tree_is_restoring()
				? ERROR
				: WARNING,
			errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("publication \"%s\" would give a subscriber wrong totals of table "
				   "\"%s\"",
				   found->name, get_rel_name(tree->relid)),
			errdetail("%s", problem),
			errhint("Publish all operations and columns, and filter rows only by the "
					"scope. Or leave table %s out, and subscribers refuse the totals.",
					tree_relation_name(side)));
}

void
tree_check_publications(const Tree *tree)
{
	List *tables = tree_levels(tree->relid, NoLock);
	List *publications = NIL;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
		if (OidIsValid(((TreeRule *) lfirst(cell))->source))
			tables = lappend_oid(tables, ((TreeRule *) lfirst(cell))->source);
	foreach(cell, tables)
		publications = list_concat_unique_oid(publications,
											  tree_publications_of(lfirst_oid(cell)));
	foreach(cell, publications)
		tree_check_publication(tree, lfirst_oid(cell));
}
