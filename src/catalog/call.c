/*
 * call.c
 *	  Calls of the extension's functions as SQL, for hints that can be run.
 */
#include "postgres.h"

#include "catalog/call.h"
#include "catalog/namespace.h"
#include "catalog/options.h"
#include "catalog/pg_proc.h"
#include "funcapi.h"
#include "optimizer/optimizer.h"
#include "storage/key.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/json.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

/* "routine('table'more);", with the schema if that is not on the search_path. */
static char *
invocation(Oid schema, const char *routine, Oid relid, const char *more)
{
	bool visible = list_member_oid(fetch_search_path(true), schema);

	return psprintf("%s(%s%s);",
					quote_qualified_identifier(
						visible ? NULL : get_namespace_name(schema), routine),
					quote_literal_cstr(tree_relation_name(relid)), more);
}

char *
tree_call(Oid schema, const char *function, Oid relid, const char *more)
{
	return psprintf("SELECT %s", invocation(schema, function, relid, more));
}

const char *
tree_name(const Tree *tree)
{
	return get_attname(tree->relid, tree->options.parent, false);
}

static bool
needs_name(const Tree *tree)
{
	return tree->table->has_several || tree->options.number != TREE_FIRST;
}

const char *
tree_call_name(const Tree *tree)
{
	return needs_name(tree)
			   ? psprintf(", tree => %s", quote_literal_cstr(tree_name(tree)))
			   : "";
}

const char *
tree_detail(const Tree *tree, const char *detail)
{
	return needs_name(tree) ? psprintf("In tree \"%s\": %s", tree_name(tree), detail)
							: detail;
}

const char *
tree_hint(const Tree *tree, const char *hint)
{
	return needs_name(tree) ? psprintf("%s Name the tree with tree => %s.", hint,
									   quote_literal_cstr(tree_name(tree)))
							: hint;
}

char *
tree_column_map(Relation rel, const TreeOptions *options, bool all)
{
	StringInfoData json;

	initStringInfo(&json);
	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		const char *usual = options->encoding->columns[i].name;
		const char *name = tree_column_name(rel, options->columns[i]);

		if (!all && strcmp(name, tree_usual_column_name(rel, options, i)) == 0)
			continue;
		if (json.len > 0)
			appendStringInfoString(&json, ", ");
		escape_json(&json, usual);
		appendStringInfoString(&json, ": ");
		escape_json(&json, name);
	}
	return psprintf("{%s}", json.data);
}

/* Append a named argument whose value is a string. */
static void
put_text(StringInfo sql, const char *name, const char *value)
{
	appendStringInfo(sql, ", %s => %s", name, quote_literal_cstr(value));
}

/* Is this the value of a parameter's default? */
static bool
is_default(NullableDatum argument, Node *expression)
{
	const Const *usual = (Const *) eval_const_expressions(NULL, expression);

	if (!IsA(usual, Const))
		return false;
	if (argument.isnull || usual->constisnull)
		return argument.isnull == usual->constisnull;
	return datum_image_eq(argument.value, usual->constvalue, usual->constbyval,
						  usual->constlen);
}

char *
tree_call_again(FunctionCallInfo fcinfo, int n, const char *value)
{
	HeapTuple tuple =
		SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(fcinfo->flinfo->fn_oid));
	Form_pg_proc routine;
	StringInfoData sql;
	List *defaults;
	Oid *types;
	char **names;
	char *modes;
	bool isnull;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", fcinfo->flinfo->fn_oid);
	routine = (Form_pg_proc) GETSTRUCT(tuple);
	Assert(routine->pronargdefaults == routine->pronargs - 1);
	(void) get_func_arg_info(tuple, &types, &names, &modes);
	defaults = stringToNode(TextDatumGetCString(
		SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_proargdefaults, &isnull)));

	initStringInfo(&sql);
	for (int i = 1; i < routine->pronargs; i++)
	{
		if (i == n)
			put_text(&sql, names[i], value);
		else if (!PG_ARGISNULL(i) &&
				 !is_default(fcinfo->args[i], list_nth(defaults, i - 1)))
			put_text(&sql, names[i], tree_value_text(types[i], PG_GETARG_DATUM(i)));
	}
	return psprintf("%s %s", routine->prokind == PROKIND_PROCEDURE ? "CALL" : "SELECT",
					invocation(routine->pronamespace, NameStr(routine->proname),
							   PG_GETARG_OID(0), sql.data));
}

/* The options as named arguments of tree_attach, each after ", ". */
static char *
option_arguments(Relation rel, const TreeOptions *options)
{
	const char *columns = tree_column_map(rel, options, false);
	StringInfoData sql;

	initStringInfo(&sql);
	if (options->encoding != tree_default_encoding)
		put_text(&sql, "encoding", options->encoding->name);
	put_text(&sql, "id", tree_column_name(rel, options->id));
	put_text(&sql, "parent", tree_column_name(rel, options->parent));
	if (options->shape.sorted)
		put_text(&sql, "order_by", tree_order_text(rel, &options->order));
	if (options->nscope > 0)
		put_text(
			&sql, "scope",
			OidOutputFunctionCall(
				F_ARRAY_OUT, tree_column_array(rel, options->scope, options->nscope)));
	if (options->shape.max_depth != 0)
		appendStringInfo(&sql, ", max_depth => %d", options->shape.max_depth);
	if (options->shape.max_children != 0)
		appendStringInfo(&sql, ", max_children => %d", options->shape.max_children);
	if (options->shape.gapless)
		appendStringInfoString(&sql, ", gapless => true");
	if (strcmp(columns, "{}") != 0)
		put_text(&sql, "columns", columns);
	return sql.data;
}

char *
tree_call_attach(Relation rel, const Tree *tree)
{
	return tree_call(tree->schema, "tree_attach",
					 tree->table->parent_is_unmanaged ? tree->table->root
													  : tree_top_level(tree->relid),
					 option_arguments(rel, &tree->options));
}

char *
tree_call_rebuild(const Tree *tree)
{
	return tree_call(tree->schema, "tree_rebuild", tree->table->root,
					 ", keep_gaps => true");
}

char *
tree_join(List *phrases)
{
	StringInfoData text;
	ListCell *cell;

	initStringInfo(&text);
	foreach(cell, phrases)
		appendStringInfo(&text, "%s%s", text.len > 0 ? ", " : "", strVal(lfirst(cell)));
	return text.data;
}
