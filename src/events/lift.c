/*
 * lift.c
 *	  Letting a column change its type although our triggers name it.
 *
 * The server refuses that if a trigger depends on the column.  So we remove those
 * dependencies before the command, and record them again after it.  A condition has
 * types in it, and is printed before and parsed after, as the server does with a check
 * constraint.
 *
 * The triggers themselves stay.  To drop and create them would lose their comments,
 * their states and so the owner's confirmation, and would need rights on partitions
 * that the author of a rule may not have.  Only that author may parse its text, since a
 * literal can run a domain's checks.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/identity.h"
#include "catalog/indexing.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "catalog/rule_store.h"
#include "commands/inherited_column.h"
#include "events/lift.h"
#include "events/sameness.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parse_coerce.h"
#include "parser/parse_collate.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "schema/ddl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"

typedef struct Lifted
{
	DdlTrigger *trigger;
	List *columns;			/* the DdlColumns that it names */
	const char *definition; /* if it has a condition */
	AttrNumber filled;		/* the column, if it stores an inherited column's rule */
} Lifted;

/* The command's columns that the trigger names. A side table's mark stands for all. */
static List *
columns_named(const DdlCommand *command, const DdlTrigger *trigger)
{
	Bitmapset *named = bms_copy(trigger->listed);
	List *columns = NIL;
	ListCell *cell;

	if (trigger->condition != NULL)
		foreach(cell, pull_var_clause(stringToNode(trigger->condition), 0))
			named = bms_add_member(named, Max(lfirst_node(Var, cell)->varattno, 0));
	foreach(cell, command->columns)
	{
		AttrNumber attnum =
			get_attnum(trigger->relid, ((DdlColumn *) lfirst(cell))->name);

		if (attnum > 0 && (trigger->marks_side || bms_is_member(attnum, named)))
			columns = lappend(columns, lfirst(cell));
	}
	return columns;
}

bool
ddl_changes_used_column(const DdlCommand *command, Oid relid)
{
	ListCell *cell;

	foreach(cell, command->columns != NIL ? command->triggers : NIL)
		if (((DdlTrigger *) lfirst(cell))->relid == relid &&
			columns_named(command, lfirst(cell)) != NIL)
			return true;
	return false;
}

/* Act as the owner who can have written a rule on this table, and gains nothing by it.
 */
static TreeIdentity
become_author(Oid relid)
{
	return tree_become_lesser_owner(relid, tree_top_level(relid));
}

/* Delete the trigger's normal dependencies: all, or those on these columns. */
static void
forget_dependencies(const DdlTrigger *trigger, List *columns)
{
	Relation catalog = table_open(DependRelationId, RowExclusiveLock);
	Bitmapset *attnums = NULL;
	ScanKeyData keys[2];
	SysScanDesc scan;
	HeapTuple tuple;
	ListCell *cell;

	foreach(cell, columns)
		attnums = bms_add_member(
			attnums, get_attnum(trigger->relid, ((DdlColumn *) lfirst(cell))->name));
	ScanKeyInit(&keys[0], Anum_pg_depend_classid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(TriggerRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_objid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(trigger->oid));
	scan = systable_beginscan(catalog, DependDependerIndexId, true, NULL, 2, keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_depend row = (Form_pg_depend) GETSTRUCT(tuple);

		if (row->deptype == DEPENDENCY_NORMAL &&
			(columns == NIL ||
			 (row->refclassid == RelationRelationId &&
			  row->refobjid == trigger->relid && row->refobjsubid > 0 &&
			  bms_is_member(row->refobjsubid, attnums))))
			CatalogTupleDelete(catalog, &tuple->t_self);
	}
	systable_endscan(scan);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}

static void
print_condition(Lifted *lifted)
{
	const DdlTrigger *trigger = lifted->trigger;
	TreeIdentity caller = become_author(trigger->relid);
	ListCell *cell;

	tree_ddl_print_exactly();
	lifted->definition = TextDatumGetCString(
		DirectFunctionCall1(pg_get_triggerdef, ObjectIdGetDatum(trigger->oid)));
	tree_restore_identity(caller);
	foreach(cell, tree_rule_list(trigger->relid))
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->trigger_oid == trigger->oid && rule->kind == RULE_INHERITED)
			lifted->filled = rule->column;
	}
}

List *
ddl_lift(const DdlCommand *command)
{
	List *all = NIL;
	ListCell *cell;

	foreach(cell, command->columns != NIL ? command->triggers : NIL)
	{
		Lifted *lifted = palloc0(sizeof(Lifted));

		lifted->trigger = lfirst(cell);
		if ((lifted->columns = columns_named(command, lifted->trigger)) == NIL)
			continue;
		if (lifted->trigger->condition != NULL)
			print_condition(lifted);
		forget_dependencies(lifted->trigger, lifted->columns);
		all = lappend(all, lifted);
	}
	return all;
}

/* What an explicit cast is applied to; NULL for any other node. */
static Node *
cast_argument(Node *node)
{
	if (IsA(node, FuncExpr) && ((FuncExpr *) node)->funcformat == COERCE_EXPLICIT_CAST)
		return linitial(((FuncExpr *) node)->args);
	if (IsA(node, RelabelType))
		return (Node *) ((RelabelType *) node)->arg;
	if (IsA(node, CoerceViaIO))
		return (Node *) ((CoerceViaIO *) node)->arg;
	return IsA(node, ArrayCoerceExpr) ? (Node *) ((ArrayCoerceExpr *) node)->arg : NULL;
}

/*
 * An inherited column's rule ends in a cast to the column's type.  Replace that by one
 * to the type that it has now, or a wider column would still get the narrower values.
 */
static void
cast_anew(const Lifted *lifted, Relation rel, Node *condition)
{
	List *items = tree_rule_items(condition);
	Oid type = getBaseType(get_atttype(RelationGetRelid(rel), lifted->filled));
	Node *value = linitial(items);
	Node *uncast = cast_argument(value);
	Oid given = uncast != NULL ? exprType(uncast) : InvalidOid;

	if (uncast != NULL && exprType(value) != type &&
		can_coerce_type(1, &given, &type, COERCION_ASSIGNMENT))
		value = uncast;
	linitial(items) = tree_inherited_cast(rel, lifted->filled, (Expr *) value);
}

/* An error context callback, since the server's message names no rule. */
static void
add_context(void *definition)
{
	errcontext("fitting trigger \"%s\" to the new type",
			   ((CreateTrigStmt *) definition)->trigname);
	if (ERRCODE_TO_CATEGORY(geterrcode()) ==
		ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION)
		errhint("Choose a type that the rule can use, or drop the rule first.");
}

/* Parse the condition for the columns as they are now, and give its range table. */
static Node *
parse_condition(const Lifted *lifted, Relation rel, List **tables)
{
	CreateTrigStmt *definition = castNode(
		CreateTrigStmt,
		linitial_node(RawStmt, raw_parser(lifted->definition, RAW_PARSE_DEFAULT))
			->stmt);
	ErrorContextCallback context = {error_context_stack, add_context, definition};
	const char *const rows[] = {"old", "new"};
	ParseState *state = make_parsestate(NULL);
	Node *condition;

	for (size_t i = 0; i < lengthof(rows); i++)
		addNSItemToQuery(state,
						 addRangeTableEntryForRelation(state, rel, AccessShareLock,
													   makeAlias(rows[i], NIL), false,
													   false),
						 false, true, true);
	error_context_stack = &context;
	condition = transformWhereClause(state, definition->whenClause,
									 EXPR_KIND_TRIGGER_WHEN, "WHEN");
	assign_expr_collations(state, condition);
	if (lifted->filled != InvalidAttrNumber)
		cast_anew(lifted, rel, condition);
	error_context_stack = context.previous;
	*tables = state->p_rtable;
	free_parsestate(state);
	return condition;
}

/* Store a trigger's condition unless it is NULL, and return the trigger's function. */
static Oid
update_trigger(Oid trigger, const Node *condition)
{
	Relation catalog = table_open(TriggerRelationId, RowExclusiveLock);
	SysScanDesc scan = tree_catalog_scan(TriggerRelationId, TriggerOidIndexId,
										 Anum_pg_trigger_oid, trigger, NULL);
	Oid function = InvalidOid;
	HeapTuple tuple;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		int column = Anum_pg_trigger_tgqual;
		bool isnull = false;
		Datum stored;

		function = ((Form_pg_trigger) GETSTRUCT(tuple))->tgfoid;
		if (condition == NULL)
			continue;
		stored = CStringGetTextDatum(nodeToString(condition));
		tuple = heap_modify_tuple_by_cols(tuple, RelationGetDescr(catalog), 1, &column,
										  &stored, &isnull);
		CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
	}
	table_close(catalog, RowExclusiveLock);
	return function;
}

/* Record what CREATE TRIGGER does.  A clone rests on its parent for the condition. */
static void
record_dependencies(const DdlTrigger *trigger, Oid function, Node *condition,
					List *tables)
{
	ObjectAddress self = {TriggerRelationId, trigger->oid, 0};
	int attnum = -1;

	forget_dependencies(trigger, NIL);
	recordDependencyOn(&self, &(ObjectAddress){ProcedureRelationId, function, 0},
					   DEPENDENCY_NORMAL);
	while ((attnum = bms_next_member(trigger->listed, attnum)) >= 0)
		recordDependencyOn(&self,
						   &(ObjectAddress){RelationRelationId, trigger->relid, attnum},
						   DEPENDENCY_NORMAL);
	if (condition != NULL && !trigger->is_clone)
		recordDependencyOnExpr(&self, condition, tables, DEPENDENCY_NORMAL);
}

/* Put one trigger back, and return whether what it names now means something else. */
static bool
put_back(const Lifted *lifted)
{
	const DdlTrigger *trigger = lifted->trigger;
	Relation rel = tree_open(trigger->relid, NoLock);
	TreeIdentity caller = become_author(trigger->relid);
	Node *condition = NULL;
	List *tables = NIL;
	bool is_same = true;
	ListCell *cell;

	foreach(cell, lifted->columns)
	{
		const DdlColumn *column = lfirst(cell);
		AttrNumber attnum = tree_column_number(rel, column->name);

		is_same &= ddl_column_is_same(column, rel, attnum, attnum == lifted->filled);
	}
	if (lifted->definition != NULL)
	{
		condition = parse_condition(lifted, rel, &tables);
		is_same &= ddl_gives_same(stringToNode(trigger->condition), condition);
	}
	tree_restore_identity(caller);

	record_dependencies(trigger, update_trigger(trigger->oid, condition), condition,
						tables);
	CacheInvalidateRelcache(rel);
	table_close(rel, NoLock);
	CommandCounterIncrement();
	return !is_same;
}

/* The command may have dropped a trigger, with another column. */
void
ddl_put_back(DdlCommand *command, List *lifted)
{
	ListCell *cell;

	foreach(cell, lifted)
	{
		DdlTrigger *trigger = ((Lifted *) lfirst(cell))->trigger;

		if (OidIsValid(update_trigger(trigger->oid, NULL)) && put_back(lfirst(cell)))
			command->upset = lappend(command->upset, trigger);
	}
}
