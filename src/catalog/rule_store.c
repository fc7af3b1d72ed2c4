/*
 * rule_store.c
 *	  How triggers store rules.
 *
 * A rule is kept in the condition of an inert row trigger, so the server follows
 * renames, dumps it, and refuses to drop what it uses.  NEW is the row, and OLD its
 * parent.  An inherited column is the one that its trigger lists:
 *
 *	  AFTER UPDATE OF column ... WHEN (false AND ROW(expression) IS NULL)
 *	  EXECUTE FUNCTION tree_rule('inherited')
 *
 * A total names tables by regclass constants, and its column in the side table by name:
 *
 *	  WHEN (false AND ROW(side, ROW(key), expression, table) IS NULL)
 *	  EXECUTE FUNCTION tree_rule('total', name, column)
 *
 * A total's "skip", if it has one, is a fifth item of that ROW.  Any total but a plain
 * sum has three more arguments: its aggregate, its second column or '', and
 * 'count_hidden' or ''.
 *
 * If a total sums a source, that table stands in place of the expression.  The source
 * then stores the expression in a trigger of its own, which we call the total's "half".
 * Its key is the foreign key, beginning with any columns that the total's key lacks:
 *
 *	  WHEN (false AND ROW(side, ROW(key), expression) IS NULL)
 *	  EXECUTE FUNCTION tree_rule('source', name)
 *
 * A rule of any tree but the table's first lists that tree's parent as a second column.
 *
 * Nothing names a table's row type, which would keep ALTER TABLE from rewriting it.
 * Dumps hold this form, so it is frozen.  Anyone with the TRIGGER right can write such
 * a trigger, so nothing in it is trusted.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type_d.h"
#include "catalog/relation.h"
#include "catalog/rule_store.h"
#include "catalog/trust.h"
#include "commands/trigger.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/plannodes.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/typcache.h"

/* The items of the ROW in a total's condition. */
enum
{
	ITEM_SIDE,
	ITEM_KEY,
	ITEM_EXPRESSION,
	ITEM_TABLE,
	ITEM_SKIP
};

/* The arguments of a total's trigger. */
enum
{
	ARGUMENT_FORM,
	ARGUMENT_NAME,
	ARGUMENT_COLUMN,
	ARGUMENT_AGGREGATE,
	ARGUMENT_REMOVED,
	ARGUMENT_COUNT_HIDDEN,
	NARGUMENTS
};

#define COUNT_HIDDEN "count_hidden"

const char *const tree_aggregate_names[] = {
	[TOTAL_SUM] = "sum", [TOTAL_MIN] = "min", [TOTAL_MAX] = "max", NULL};

void
tree_total_describe(TreeRule *total)
{
	total->type = getBaseType(exprType((Node *) total->expression));
	total->collation = exprCollation((Node *) total->expression);
	if (total->aggregate == TOTAL_SUM)
		total->type = tree_is_integer(total->type) ? INT8OID : NUMERICOID;
	else
		total->order = lookup_type_cache(total->type, TYPECACHE_CMP_PROC_FINFO);
}

void
tree_total_set_skip(TreeRule *total, Expr *expression)
{
	total->skip = palloc(sizeof(TreeRule));
	*total->skip = (TreeRule){.kind = RULE_SKIP,
							  .name = total->name,
							  .confirmed = total->confirmed,
							  .table = total->table,
							  .expression = expression};
}

List *
tree_rule_items(Node *node)
{
	BoolExpr *condition = (BoolExpr *) node;
	NullTest *test;

	if (condition == NULL || !IsA(condition, BoolExpr))
		return NIL;
	test = llast(condition->args);
	if (!IsA(test, NullTest) || !IsA(test->arg, RowExpr))
		return NIL;
	return ((RowExpr *) test->arg)->args;
}

static List *
items_of(const char *stored)
{
	return stored != NULL ? tree_rule_items(stringToNode(stored)) : NIL;
}

/* The table that a regclass constant names; 0 for any other node. */
static Oid
decode_table(Node *node)
{
	Const *constant = (Const *) node;

	return IsA(node, Const) && constant->consttype == REGCLASSOID &&
				   !constant->constisnull
			   ? DatumGetObjectId(constant->constvalue)
			   : InvalidOid;
}

/* The attnums in a ROW of plain columns; NIL for any other node. */
static List *
decode_key(Node *node)
{
	List *key = NIL;
	ListCell *cell;

	if (!IsA(node, RowExpr))
		return NIL;
	foreach(cell, ((RowExpr *) node)->args)
	{
		if (!IsA(lfirst(cell), Var) || lfirst_node(Var, cell)->varattno <= 0)
			return NIL;
		key = lappend_int(key, lfirst_node(Var, cell)->varattno);
	}
	return key;
}

/* Turn references to NEW and OLD into RULE_OWN_ROW and RULE_PARENT_ROW. */
static Node *
decode_expression(Node *node, void *unused)
{
	Var *var = (Var *) node;

	if (node == NULL || !IsA(node, Var))
		return expression_tree_mutator(node, decode_expression, NULL);
	return (Node *) makeVar(
		var->varno == PRS2_NEW_VARNO ? RULE_OWN_ROW : RULE_PARENT_ROW, var->varattno,
		var->vartype, var->vartypmod, var->varcollid, 0);
}

/*
 * Decode a source's half from its row in pg_trigger; NULL if it is not one.  The
 * arguments of a trigger are stored end to end, each with its terminator.
 */
static TreeRule *
read_half(HeapTuple tuple, TupleDesc columns)
{
	Form_pg_trigger trigger = (Form_pg_trigger) GETSTRUCT(tuple);
	const char *arguments;
	TreeRule *half;
	List *items;
	Datum datum;
	bool isnull;

	if (trigger->tgnargs != 2)
		return NULL;
	arguments = VARDATA(
		DatumGetByteaP(heap_getattr(tuple, Anum_pg_trigger_tgargs, columns, &isnull)));
	datum = heap_getattr(tuple, Anum_pg_trigger_tgqual, columns, &isnull);
	items = isnull ? NIL : items_of(TextDatumGetCString(datum));
	if (strcmp(arguments, "source") != 0 || list_length(items) != ITEM_TABLE)
		return NULL;

	half = palloc0(sizeof(TreeRule));
	half->name = pstrdup(arguments + sizeof("source"));
	half->trigger = pstrdup(NameStr(trigger->tgname));
	half->trigger_oid = trigger->oid;
	half->confirmed = trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
	half->side = decode_table(list_nth(items, ITEM_SIDE));
	half->source_key = decode_key(list_nth(items, ITEM_KEY));
	half->expression =
		(Expr *) decode_expression(list_nth(items, ITEM_EXPRESSION), NULL);
	return half;
}

List *
tree_source_halves(Oid source, Oid function)
{
	SysScanDesc scan = tree_catalog_scan(TriggerRelationId, TriggerRelidNameIndexId,
										 Anum_pg_trigger_tgrelid, source, NULL);
	List *halves = NIL;
	HeapTuple tuple;
	TreeRule *half;

	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
		if (((Form_pg_trigger) GETSTRUCT(tuple))->tgfoid == function &&
			(half = read_half(tuple, RelationGetDescr(scan->heap_rel))) != NULL)
			halves = lappend(halves, half);
	return halves;
}

/* The halves on one source. They are read once for all the totals of a table. */
typedef struct SourceHalves
{
	Oid source;
	List *halves;
} SourceHalves;

/* The halves on a source, read only if they are not yet in "known". */
static List *
halves_of(Oid source, Oid function, List **known)
{
	SourceHalves *entry;
	ListCell *cell;

	foreach(cell, *known)
		if (((SourceHalves *) lfirst(cell))->source == source)
			return ((SourceHalves *) lfirst(cell))->halves;
	entry = palloc(sizeof(SourceHalves));
	*entry = (SourceHalves){source, tree_source_halves(source, function)};
	*known = lappend(*known, entry);
	return entry->halves;
}

/*
 * Complete a total from its half among these, preferring one that the source's owner
 * has confirmed.  Returns RULE_ENDED if it has none.
 */
static TreeRuleKind
join_half(TreeRule *rule, List *halves)
{
	TreeRuleKind kind = RULE_ENDED;
	ListCell *cell;

	foreach(cell, halves)
	{
		const TreeRule *half = lfirst(cell);
		int spare = list_length(half->source_key) - list_length(rule->key);

		if (half->side != rule->side || strcmp(half->name, rule->name) != 0 ||
			spare < 0)
			continue;
		rule->source_rest = list_copy_head(half->source_key, spare);
		rule->source_key = list_copy_tail(half->source_key, spare);
		rule->expression = half->expression;
		rule->unconfirmed_half = half->confirmed ? NULL : half->trigger;
		kind = RULE_TOTAL;
		if (half->confirmed)
			break;
	}
	return kind;
}

/*
 * Decode the arguments that a plain sum lacks.  Returns false if they are malformed.
 * count_hidden opens hidden rows, so it holds only if the owner must have written it.
 */
static bool
decode_options(const Trigger *trigger, Oid relid, TreeRule *rule)
{
	while (rule->aggregate < TOTAL_NAGGREGATES &&
		   strcmp(tree_aggregate_names[rule->aggregate],
				  trigger->tgargs[ARGUMENT_AGGREGATE]) != 0)
		rule->aggregate++;
	rule->removed = get_attnum(rule->side, trigger->tgargs[ARGUMENT_REMOVED]);
	rule->count_hidden =
		strcmp(trigger->tgargs[ARGUMENT_COUNT_HIDDEN], COUNT_HIDDEN) == 0 &&
		(rule->confirmed || !tree_stranger_may_add_triggers(relid));
	return rule->aggregate == TOTAL_SUM ||
		   (rule->aggregate < TOTAL_NAGGREGATES && rule->removed > 0 &&
			rule->removed != rule->column);
}

static TreeRuleKind
decode_total(const Trigger *trigger, List *items, Oid relid, TreeRule *rule,
			 List **known)
{
	rule->name = trigger->tgargs[ARGUMENT_NAME];
	rule->side = decode_table(list_nth(items, ITEM_SIDE));
	rule->column = get_attnum(rule->side, trigger->tgargs[ARGUMENT_COLUMN]);
	rule->key = decode_key(list_nth(items, ITEM_KEY));
	rule->source = decode_table(list_nth(items, ITEM_EXPRESSION));
	rule->table = decode_table(list_nth(items, ITEM_TABLE));
	if (rule->column <= 0 || rule->key == NIL ||
		(trigger->tgnargs == NARGUMENTS && !decode_options(trigger, relid, rule)) ||
		(rule->cloned ? !list_member_oid(tree_levels_above(relid), rule->table)
					  : rule->table != relid))
		return RULE_MALFORMED;
	if (!OidIsValid(rule->source))
		rule->expression =
			(Expr *) decode_expression(list_nth(items, ITEM_EXPRESSION), NULL);
	else if (join_half(rule, halves_of(rule->source, trigger->tgfoid, known)) ==
			 RULE_ENDED)
		return RULE_ENDED;
	if (list_length(items) > ITEM_SKIP)
		tree_total_set_skip(
			rule, (Expr *) decode_expression(list_nth(items, ITEM_SKIP), NULL));
	tree_total_describe(rule);
	return RULE_TOTAL;
}

/* Has the trigger this many arguments, of which "form" is the first? */
static bool
has_form(const Trigger *trigger, const char *form, int nargs)
{
	return trigger->tgnargs == nargs && strcmp(trigger->tgargs[0], form) == 0;
}

static TreeRuleKind
decode(const Trigger *trigger, Oid relid, TreeRule *rule, List **known)
{
	List *items = items_of(trigger->tgqual);

	if ((has_form(trigger, "total", ARGUMENT_AGGREGATE) ||
		 has_form(trigger, "total", NARGUMENTS)) &&
		(list_length(items) == ITEM_SKIP || list_length(items) == ITEM_SKIP + 1))
		return decode_total(trigger, items, relid, rule, known);
	if (!has_form(trigger, "inherited", 1) || list_length(items) != 1 ||
		trigger->tgnattr < 1 || trigger->tgnattr > 2 || trigger->tgattr[0] <= 0)
		return RULE_MALFORMED;
	rule->table = relid;
	rule->column = trigger->tgattr[0];
	rule->name = get_attname(relid, rule->column, false);
	rule->expression = (Expr *) decode_expression(linitial(items), NULL);
	return RULE_INHERITED;
}

List *
tree_rules_stored(Relation rel)
{
	List *rules = NIL;
	List *known = NIL;
	ListCell *cell;

	foreach(cell, tree_triggers_calling(rel, TREE_RULE_FUNCTION))
	{
		const Trigger *trigger = lfirst(cell);
		TreeRule *rule;

		if (has_form(trigger, "source", 2))
			continue;
		rule = palloc0(sizeof(TreeRule));
		rule->trigger = trigger->tgname;
		rule->trigger_oid = trigger->tgoid;
		rule->confirmed = trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
		rule->cloned = trigger->tgisclone;
		if (trigger->tgnattr == 2)
			rule->parent = trigger->tgattr[1];
		rule->kind = decode(trigger, RelationGetRelid(rel), rule, &known);
		rules = lappend(rules, rule);
	}
	return rules;
}

/*
 * Print a rule's expression, with these prefixes for the columns of the row and of its
 * parent.  A prefix may be NULL.
 */
static char *
expression_text(const TreeRule *rule, Oid relid, const char *own, const char *parent)
{
	PlannedStmt *tables = makeNode(PlannedStmt);
	RangeTblEntry *entry = makeNode(RangeTblEntry);

	entry->rtekind = RTE_RELATION;
	entry->relid = relid;
	entry->relkind = RELKIND_RELATION;
	entry->rellockmode = AccessShareLock;
	entry->eref = makeAlias(parent, NIL);
	tables->rtable = list_make2(entry, entry);
	return deparse_expression((Node *) rule->expression,
							  deparse_context_for_plan_tree(
								  tables, list_make2((void *) own, (void *) parent)),
							  true, false);
}

char *
tree_rule_text(const TreeRule *rule, Oid relid)
{
	return expression_text(rule, relid, NULL, "parent");
}

static const char *
encode_table(Oid relid)
{
	return psprintf("%s::pg_catalog.regclass",
					quote_literal_cstr(tree_relation_name(relid)));
}

static const char *
encode_key(Oid relid, List *key)
{
	return psprintf("ROW(%s)", tree_column_list(relid, key, "new."));
}

/*
 * What follows the name in CREATE TRIGGER.  The trigger lists a column, which for a
 * total only serves to keep most statements from evaluating its condition.
 */
static char *
encode(Oid relid, Oid schema, int listed, AttrNumber parent, const char *items,
	   const char *arguments)
{
	const char *columns =
		quote_identifier(get_attname(relid, (AttrNumber) listed, false));

	if (parent != InvalidAttrNumber)
		columns = psprintf("%s, %s", columns,
						   quote_identifier(get_attname(relid, parent, false)));
	return psprintf(
		"AFTER UPDATE OF %s ON %s FOR EACH ROW WHEN (false AND ROW(%s) IS NULL) "
		"EXECUTE FUNCTION %s(%s)",
		columns, tree_relation_name(relid), items,
		tree_function_name(schema, TREE_RULE_FUNCTION), arguments);
}

static const char *
encode_column(const TreeRule *rule, AttrNumber column)
{
	return quote_literal_cstr(
		column != InvalidAttrNumber ? get_attname(rule->side, column, false) : "");
}

static const char *
encode_arguments(const TreeRule *rule)
{
	const char *plain = psprintf("'total', %s, %s", quote_literal_cstr(rule->name),
								 encode_column(rule, rule->column));

	if (rule->aggregate == TOTAL_SUM && !rule->count_hidden)
		return plain;
	return psprintf("%s, '%s', %s, '%s'", plain, tree_aggregate_names[rule->aggregate],
					encode_column(rule, rule->removed),
					rule->count_hidden ? COUNT_HIDDEN : "");
}

char *
tree_rule_encode(const TreeRule *rule, Oid relid, Oid schema)
{
	const char *value = OidIsValid(rule->source)
							? encode_table(rule->source)
							: expression_text(rule, relid, "new", "old");

	if (rule->kind == RULE_INHERITED)
		return encode(relid, schema, rule->column, rule->parent, value, "'inherited'");
	return encode(
		relid, schema, llast_int(rule->key), rule->parent,
		psprintf("%s, %s, %s, %s%s%s", encode_table(rule->side),
				 encode_key(relid, rule->key), value, encode_table(relid),
				 rule->skip ? ", " : "",
				 rule->skip ? expression_text(rule->skip, relid, "new", "old") : ""),
		encode_arguments(rule));
}

char *
tree_rule_encode_half(const TreeRule *rule, Oid schema)
{
	return encode(rule->source, schema, llast_int(rule->source_key), InvalidAttrNumber,
				  psprintf("%s, %s, %s", encode_table(rule->side),
						   encode_key(rule->source, list_concat_copy(rule->source_rest,
																	 rule->source_key)),
						   expression_text(rule, rule->source, "new", "old")),
				  psprintf("'source', %s", quote_literal_cstr(rule->name)));
}
