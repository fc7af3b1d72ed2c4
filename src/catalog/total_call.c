/*
 * total_call.c
 *	  A call of tree_add_total, as it was given or as a hint suggests it.
 */
#include "postgres.h"

#include "catalog/rule_store.h"
#include "catalog/total_call.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

TreeTotalCall
tree_total_call(const TreeRule *total, Oid relid)
{
	bool has_source = OidIsValid(total->source);

	return (TreeTotalCall){
		.table = total->table,
		.name = total->name,
		.value = tree_rule_text(total, has_source ? total->source : relid),
		.source = total->source,
		.via = has_source
				   ? get_attname(total->source,
								 (AttrNumber) llast_int(total->source_key), false)
				   : NULL,
		.aggregate = tree_aggregate_names[total->aggregate],
		.skip = total->skip ? tree_rule_text(total->skip, relid) : NULL,
		.count_hidden = total->count_hidden,
		.tree = total->parent ? get_attname(relid, total->parent, false) : NULL};
}

/* An optional argument, with its comma. */
static const char *
named(const char *name, const char *value)
{
	return value ? psprintf(", %s => %s", name, quote_literal_cstr(value)) : "";
}

char *
tree_total_call_text(TreeTotalCall call)
{
	bool has_source = OidIsValid(call.source);
	bool is_sum = call.aggregate == NULL ||
				  strcmp(call.aggregate, tree_aggregate_names[TOTAL_SUM]) == 0;

	return psprintf(
		"tree_add_total(%s, %s%s%s%s%s%s%s%s)",
		quote_literal_cstr(tree_relation_name(call.table)),
		quote_literal_cstr(call.name), named("value", call.value),
		named("source", has_source ? tree_relation_name(call.source) : NULL),
		named("via", has_source ? call.via : NULL),
		named("aggregate", is_sum ? NULL : call.aggregate), named("skip", call.skip),
		call.count_hidden ? ", count_hidden => true" : "", named("tree", call.tree));
}
