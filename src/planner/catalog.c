/*
 * catalog.c
 *	  Finds the extension's own SQL objects.
 *
 * They are looked up by exact signature in the schema of the calling function,
 * so search_path has no effect.  They are created and dropped with the type ni_node, so
 * the last lookup holds for as long as that type has the same OID.
 */
#include "postgres.h"

#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/primnodes.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "planner/catalog.h"

NiCatalog ni_catalog;

static const char *const kinship_names[NI_NOT_KINSHIP] = {
	[NI_DESCENDANT] = "ni_contained", [NI_ANCESTOR] = "ni_contains",
	[NI_CHILD] = "ni_is_child",		  [NI_PARENT] = "ni_is_parent",
	[NI_OVERLAP] = "ni_overlaps",
};

/*
 * Return the OID of an object that was looked up, or raise an error if there is none.
 */
static Oid
required(Oid object, const char *name)
{
	if (!OidIsValid(object))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("could not find \"%s\" of extension \"nested_tree\"", name),
				errhint("If it was renamed or moved to another schema, undo that."));
	return object;
}

Oid
ni_find_function(Oid schema, const char *name, const Oid *types, int ntypes)
{
	return GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
						   PointerGetDatum(buildoidvector(types, ntypes)),
						   ObjectIdGetDatum(schema));
}

/* Look for one of our functions that takes up to three values of one type. */
static Oid
look_for_function(const char *name, Oid schema, Oid type, int nargs)
{
	Oid types[] = {type, type, type};

	return ni_find_function(schema, name, types, nargs);
}

static Oid
find_function(const char *name, Oid schema, Oid node_type, int nargs)
{
	return required(look_for_function(name, schema, node_type, nargs), name);
}

void
ni_catalog_load(Oid own_function)
{
	Oid schema = get_func_namespace(own_function);
	Oid type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid,
							   CStringGetDatum("ni_node"), ObjectIdGetDatum(schema));
	NiCatalog found;

	if (required(type, "ni_node") == ni_catalog.node_type &&
		OidIsValid(ni_catalog.below_function))
		return;

	found.node_type = type;
	found.array_type = get_array_type(type);
	found.btree_family = lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
	for (int i = 0; i < NI_NOT_KINSHIP; i++)
		found.kinship_function[i] = find_function(kinship_names[i], schema, type, 2);
	found.below_function = look_for_function("ni_is_below", schema, type, 2);
	found.starts_within_function =
		look_for_function("ni_starts_within", schema, INT8OID, 3);
	found.ends_by_function = look_for_function("ni_ends_by", schema, INT8OID, 2);
	found.parent_function = find_function("ni_parent", schema, type, 1);
	found.prefixes_function = find_function("ni_prefixes", schema, type, 1);
	found.subtree_end_function = find_function("ni_subtree_end", schema, type, 1);
	ni_catalog = found;
}

Oid
ni_btree_operator(StrategyNumber strategy)
{
	Assert(OidIsValid(ni_catalog.btree_family));
	return get_opfamily_member(ni_catalog.btree_family, ni_catalog.node_type,
							   ni_catalog.node_type, strategy);
}

NiKinship
ni_kinship_of(Oid function)
{
	for (int i = 0; i < NI_NOT_KINSHIP; i++)
		if (ni_catalog.kinship_function[i] == function)
			return i;
	return NI_NOT_KINSHIP;
}

NiKinship
ni_clause_kinship(Node *clause, List **args)
{
	if (IsA(clause, OpExpr))
	{
		*args = ((OpExpr *) clause)->args;
		return ni_kinship_of(get_opcode(((OpExpr *) clause)->opno));
	}
	if (IsA(clause, FuncExpr))
	{
		*args = ((FuncExpr *) clause)->args;
		return ni_clause_is_strict(clause)
				   ? NI_DESCENDANT
				   : ni_kinship_of(((FuncExpr *) clause)->funcid);
	}
	return NI_NOT_KINSHIP;
}

bool
ni_clause_is_strict(const Node *clause)
{
	return IsA(clause, FuncExpr) &&
		   ((const FuncExpr *) clause)->funcid == ni_catalog.below_function;
}

bool
ni_clause_is_span(const Node *clause)
{
	return IsA(clause, FuncExpr) &&
		   (((const FuncExpr *) clause)->funcid == ni_catalog.starts_within_function ||
			((const FuncExpr *) clause)->funcid == ni_catalog.ends_by_function);
}

NiKinship
ni_kinship_commute(NiKinship kinship)
{
	switch (kinship)
	{
		case NI_DESCENDANT:
			return NI_ANCESTOR;
		case NI_ANCESTOR:
			return NI_DESCENDANT;
		case NI_CHILD:
			return NI_PARENT;
		case NI_PARENT:
			return NI_CHILD;
		default:
			return kinship;
	}
}
