/*
 * rules.c
 *	  The rules of a managed table: its totals and its inherited columns.
 *
 * A rule is kept in the condition of an inert trigger, so the server follows renames,
 * dumps it, and refuses to drop what it uses.  A column of any table t is written
 * (NULL::t).x, and one of the parent row (COALESCE(NULL::t)).x:
 *
 *	  WHEN (false AND ROW(column, expression) IS NULL)
 *	  EXECUTE FUNCTION tree_rule('inherited')
 *
 *	  WHEN (false AND ROW(side column, expression, ROW(key), ROW(source key)) IS NULL)
 *	  EXECUTE FUNCTION tree_rule('total', name)
 *
 * The source key begins with any columns of the foreign key that the key has no use
 *for.
 *
 * The partitions of a table get clones of its rules, and lose them when they are
 * detached.  So that inherited columns outlast that, each leaf also has copies of
 * its own, and it follows those.
 *
 * Dumps hold this form, so it is frozen.  Anyone with the TRIGGER right can write
 * such a trigger, so nothing in it is trusted.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/partition.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type_d.h"
#include "commands/trigger.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/plannodes.h"
#include "optimizer/optimizer.h"
#include "rewrite/rewriteHandler.h"
#include "table/catalog/inventory.h"
#include "table/catalog/tree.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/ruleutils.h"
#include "utils/syscache.h"

/* The items of the ROW in a condition. */
enum
{
	ITEM_COLUMN,
	ITEM_EXPRESSION,
	ITEM_KEY,
	ITEM_SOURCE_KEY,
	NITEMS
};

/* Turns the columns of one table into those of another, which has the same names. */
typedef struct Translation
{
	Oid from;
	Oid to;
	bool failed;
} Translation;

static List *
triggers_calling(Relation rel, const char *function)
{
	TriggerDesc *triggers = CopyTriggerDesc(rel->trigdesc);
	List *found = NIL;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
		if (tree_trigger_calls(&triggers->triggers[i], function))
			found = lappend(found, &triggers->triggers[i]);
	return found;
}

List *
tree_totals_triggers(Relation rel, const char *job)
{
	List *found = triggers_calling(rel, TREE_TOTALS_FUNCTION);
	ListCell *cell;

	foreach(cell, found)
	{
		const Trigger *trigger = lfirst(cell);

		if (job != NULL &&
			(trigger->tgnargs != 1 || strcmp(trigger->tgargs[0], job) != 0))
			found = foreach_delete_current(found, cell);
	}
	return found;
}

const Trigger *
tree_totals_trigger(Relation rel, const char *job, Oid from)
{
	ListCell *cell;

	foreach(cell, tree_totals_triggers(rel, job))
		if (((Trigger *) lfirst(cell))->tgconstrrelid == from)
			return lfirst(cell);
	return NULL;
}

/* The table whose column this stands for, and whether in the parent row; or 0. */
static Oid
table_of_column(Node *node, bool *of_parent)
{
	Node *row;

	if (node == NULL || !IsA(node, FieldSelect))
		return InvalidOid;
	row = (Node *) ((FieldSelect *) node)->arg;
	*of_parent =
		IsA(row, CoalesceExpr) && list_length(((CoalesceExpr *) row)->args) == 1;
	if (*of_parent)
		row = linitial(((CoalesceExpr *) row)->args);
	if (!IsA(row, Const) || !((Const *) row)->constisnull)
		return InvalidOid;
	return get_typ_typrelid(((Const *) row)->consttype);
}

static AttrNumber
translate_column(Translation *translation, AttrNumber attnum)
{
	if (translation->from != translation->to)
		attnum =
			get_attnum(translation->to, get_attname(translation->from, attnum, false));
	translation->failed |= attnum <= 0;
	return attnum;
}

static Node *
decode_expression(Node *node, void *context)
{
	Translation *translation = context;
	bool of_parent = false;

	if (node == NULL)
		return NULL;
	if (table_of_column(node, &of_parent) == translation->from)
	{
		FieldSelect *field = (FieldSelect *) node;

		return (Node *) makeVar(of_parent ? RULE_PARENT_ROW : RULE_OWN_ROW,
								translate_column(translation, field->fieldnum),
								field->resulttype, field->resulttypmod,
								field->resultcollid, 0);
	}
	translation->failed |= IsA(node, Var);
	return expression_tree_mutator(node, decode_expression, context);
}

/* The attnums in a ROW of one table's columns, and that table; or NIL. */
static List *
decode_key(Node *node, Oid *table)
{
	List *key = NIL;
	ListCell *cell;
	bool of_parent;

	if (!IsA(node, RowExpr))
		return NIL;
	foreach(cell, ((RowExpr *) node)->args)
	{
		Oid found = table_of_column(lfirst(cell), &of_parent);

		if (!OidIsValid(found) || (key != NIL && found != *table))
			return NIL;
		*table = found;
		key = lappend_int(key, ((FieldSelect *) lfirst(cell))->fieldnum);
	}
	return key;
}

static List *
items_of(const Trigger *trigger)
{
	BoolExpr *condition = trigger->tgqual ? stringToNode(trigger->tgqual) : NULL;
	NullTest *test;

	if (condition == NULL || !IsA(condition, BoolExpr))
		return NIL;
	test = llast(condition->args);
	if (!IsA(test, NullTest) || !IsA(test->arg, RowExpr))
		return NIL;
	return ((RowExpr *) test->arg)->args;
}

static TreeRuleKind
decode(const Trigger *trigger, Oid relid, TreeRule *rule)
{
	List *items = items_of(trigger);
	bool is_total = trigger->tgnargs == 2 && strcmp(trigger->tgargs[0], "total") == 0;
	Translation translation = {.to = relid};
	ListCell *cell;
	bool of_parent;
	List *source_key;
	Oid filled;
	int spare;

	if (list_length(items) != (is_total ? NITEMS : ITEM_KEY) ||
		!OidIsValid(filled = table_of_column(linitial(items), &of_parent)))
		return RULE_MALFORMED;
	rule->column = linitial_node(FieldSelect, items)->fieldnum;
	if (is_total)
	{
		rule->name = trigger->tgargs[1];
		rule->side = filled;
		rule->key = decode_key(list_nth(items, ITEM_KEY), &rule->table);
		source_key = decode_key(list_nth(items, ITEM_SOURCE_KEY), &rule->source);
		spare = source_key ? list_length(source_key) - list_length(rule->key) : 0;
		if (rule->key == NIL || spare < 0 ||
			(source_key == NIL) == OidIsValid(rule->source))
			return RULE_MALFORMED;
		rule->source_rest = list_copy_head(source_key, spare);
		rule->source_key = list_copy_tail(source_key, spare);
	}
	else
	{
		rule->name = get_attname(filled, rule->column, false);
		rule->table = filled;
	}
	if (rule->cloned ? !list_member_oid(get_partition_ancestors(relid), rule->table)
					 : rule->table != relid)
		return RULE_MALFORMED;

	translation.from = rule->table;
	if (!is_total)
		rule->column = translate_column(&translation, rule->column);
	foreach(cell, rule->key)
		lfirst_int(cell) =
			translate_column(&translation, (AttrNumber) lfirst_int(cell));
	if (OidIsValid(rule->source))
		translation.from = translation.to = rule->source;
	rule->expression =
		(Expr *) decode_expression(list_nth(items, ITEM_EXPRESSION), &translation);
	if (translation.failed)
		return RULE_MALFORMED;
	return is_total ? RULE_TOTAL : RULE_INHERITED;
}

static TreeRule *
read_rule(const Trigger *trigger, Oid relid)
{
	TreeRule *rule = palloc0(sizeof(TreeRule));

	rule->trigger = trigger->tgname;
	rule->trigger_oid = trigger->tgoid;
	rule->confirmed = trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
	rule->cloned = trigger->tgisclone;
	rule->kind = decode(trigger, relid, rule);
	return rule;
}

List *
tree_rules_stored(Relation rel)
{
	List *rules = NIL;
	ListCell *cell;

	foreach(cell, triggers_calling(rel, TREE_RULE_FUNCTION))
		rules = lappend(rules, read_rule(lfirst(cell), RelationGetRelid(rel)));
	return rules;
}

TreeRule *
tree_rule_named(List *rules, TreeRuleKind kind, const char *name)
{
	ListCell *cell;

	foreach(cell, rules)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->kind == kind && strcmp(rule->name, name) == 0)
			return rule;
	}
	return NULL;
}

/* A generated column has no value yet in a BEFORE trigger, and a virtual one never. */
static Node *
spell_out_generated(Node *node, void *rel)
{
	if (node == NULL)
		return NULL;
	if (IsA(node, Var))
	{
		Var *var = (Var *) node;

		if (var->varno == RULE_OWN_ROW && var->varattno > 0 &&
			TupleDescAttr(RelationGetDescr((Relation) rel), var->varattno - 1)
					->attgenerated != '\0')
		{
			Node *value = build_column_default(rel, var->varattno);

			return (Node *) makeRelabelType((Expr *) value, var->vartype,
											var->vartypmod, var->varcollid,
											COERCE_IMPLICIT_CAST);
		}
	}
	return expression_tree_mutator(node, spell_out_generated, rel);
}

/* CASE WHEN column IS NOT NULL THEN value END */
static Node *
unless_null(Node *value, Relation rel, AttrNumber attnum)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(rel), attnum - 1);
	CaseExpr *choice = makeNode(CaseExpr);
	CaseWhen *when = makeNode(CaseWhen);
	NullTest *test = makeNode(NullTest);

	test->arg = (Expr *) makeVar(RULE_OWN_ROW, attnum, column->atttypid,
								 column->atttypmod, column->attcollation, 0);
	test->nulltesttype = IS_NOT_NULL;
	when->expr = (Expr *) test;
	when->result = (Expr *) value;
	choice->casetype = exprType(value);
	choice->args = list_make1(when);
	choice->defresult = (Expr *) makeNullConst(choice->casetype, -1, InvalidOid);
	return (Node *) choice;
}

/* A system column or a whole row counts as column 0. */
void
tree_rule_resolve(TreeRule *rule, Relation rel)
{
	MemoryContext caller;
	Node *resolved;
	ListCell *cell;

	if (rule->resolved != NULL)
		return;
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(rule));
	resolved = spell_out_generated((Node *) rule->expression, rel);
	foreach(cell, rule->source_rest)
		resolved = unless_null(resolved, rel, (AttrNumber) lfirst_int(cell));
	foreach(cell, pull_var_clause(resolved, 0))
	{
		Var *var = lfirst(cell);
		Bitmapset **set =
			var->varno == RULE_OWN_ROW ? &rule->inputs : &rule->parent_inputs;

		*set = bms_add_member(*set, Max(var->varattno, 0));
	}
	rule->resolved = (Expr *) resolved;
	MemoryContextSwitchTo(caller);
}

static const char *
column_problem(const Tree *tree, const Bitmapset *columns, const char *what)
{
	return psprintf(
		"Column \"%s\" %s.",
		get_attname(tree->relid, (AttrNumber) bms_next_member(columns, -1), false),
		what);
}

const char *
tree_rule_problem(const TreeRule *rule, const Tree *tree, const Bitmapset *inherited)
{
	Bitmapset *positions = NULL;
	Bitmapset *keys = NULL;

	if (bms_is_member(0, rule->inputs) || bms_is_member(0, rule->parent_inputs))
		return "It reads a whole row or a system column.";
	if (rule->kind == RULE_TOTAL && rule->parent_inputs != NULL)
		return "A total cannot read the parent row.";
	if (OidIsValid(rule->source))
		return NULL;

	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		positions = bms_add_member(positions, tree->options.columns[i]);
	if (bms_overlap(rule->inputs, positions))
		return column_problem(tree, bms_intersect(rule->inputs, positions),
							  "is a tree column");
	if (rule->kind == RULE_TOTAL)
		return NULL;

	for (int i = 0; i < tree->nkeys; i++)
		keys = bms_add_member(keys, tree->keys[i].attnum);
	if (bms_is_member(rule->column, bms_union(keys, positions)))
		return column_problem(tree, bms_make_singleton(rule->column),
							  "has another role in the tree");
	if (bms_overlap(rule->inputs, inherited))
		return column_problem(tree, bms_intersect(rule->inputs, inherited),
							  "is inherited, so only the parent's value can be read");
	if (!bms_is_subset(rule->parent_inputs, inherited))
		return column_problem(tree, bms_difference(rule->parent_inputs, inherited),
							  "is not inherited, so the parent's value cannot be read");
	return NULL;
}

List *
tree_rule_shape(const Tree *tree, const TreeRule *rule)
{
	List *columns = rule->key;
	List *key = NIL;

	for (int i = 0; i < tree->options.nscope; i++)
		if (list_member_int(columns, tree->options.scope[i]))
			key = lappend_int(key, TREE_KEY_SCOPE + i);
	key = lappend_int(key, TREE_KEY_ID);
	if (list_length(key) != list_length(columns))
		return NIL;
	for (int i = 0; i < list_length(key); i++)
		if (tree->keys[list_nth_int(key, i)].attnum != list_nth_int(columns, i))
			return NIL;
	return key;
}

static const char *
load_total(Relation rel, Tree *tree, TreeRule *rule)
{
	TreeRules *rules = &tree->rules;
	const TreeRule *first = rules->totals != NIL ? linitial(rules->totals) : rule;
	ListCell *cell;

	if (tree_rule_shape(tree, rule) == NIL || rule->side != first->side ||
		!equal(rule->key, first->key))
		return "Its key or its side table does not fit the tree.";
	foreach(cell, rules->totals)
		if (((TreeRule *) lfirst(cell))->column == rule->column)
			return "Another total is stored in the same place.";
	rules->totals = lappend(rules->totals, rule);
	rules->key = tree_rule_shape(tree, rule);
	rules->ntotals++;
	rules->has_source |= OidIsValid(rule->source);
	return NULL;
}

static const char *
load_inherited(Relation rel, Tree *tree, TreeRule *rule)
{
	TreeRules *rules = &tree->rules;

	if (tree_rule_named(rules->inherited_rules, RULE_INHERITED, rule->name) != NULL)
		return "Another rule fills the same column.";
	if (TupleDescAttr(RelationGetDescr(rel), rule->column - 1)->attgenerated != '\0')
		return "Its column is generated.";
	rules->inherited[rules->ninherited++] = rule->column;
	rules->inherited_rules = lappend(rules->inherited_rules, rule);
	rules->inherited_inputs = bms_add_members(rules->inherited_inputs, rule->inputs);
	return NULL;
}

List *
tree_grants(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	List *grants = NIL;
	bool isnull;
	Datum datum;
	Acl *acl;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", relid);
	datum = SysCacheGetAttr(RELOID, tuple, Anum_pg_class_relacl, &isnull);
	acl = isnull ? NULL : DatumGetAclPCopy(datum);
	ReleaseSysCache(tuple);
	for (int i = 0; acl != NULL && i < ACL_NUM(acl); i++)
		grants = lappend(grants, &ACL_DAT(acl)[i]);
	return grants;
}

/*
 * Upkeep follows a rule without asking for rights on what it reads and writes.  Is
 * there a role that could store one, and has not those rights anyway?
 */
static bool
has_possible_forger(Relation rel)
{
	Oid relid = RelationGetRelid(rel);
	AclMode rights = ACL_SELECT | ACL_UPDATE;
	ListCell *cell;

	foreach(cell, tree_grants(relid))
	{
		const AclItem *item = lfirst(cell);

		if ((ACLITEM_GET_PRIVS(*item) & ACL_TRIGGER) &&
			item->ai_grantee != rel->rd_rel->relowner &&
			pg_class_aclmask(relid, item->ai_grantee, rights, ACLMASK_ALL) != rights)
			return true;
	}
	return false;
}

/* Returns why it cannot be loaded, or NULL. */
static const char *
load_rule(Relation rel, Tree *tree, TreeRule *rule, const Bitmapset *inherited)
{
	const char *problem;

	if (rule->kind == RULE_MALFORMED)
		return "It is not in the form of a rule.";
	if (!rule->confirmed && has_possible_forger(rel))
		return "A role with TRIGGER, but without SELECT and UPDATE, may have made it.";
	if (!OidIsValid(rule->source))
		tree_rule_resolve(rule, rel);
	if ((problem = tree_rule_problem(rule, tree, inherited)) != NULL)
		return problem;
	return rule->kind == RULE_TOTAL ? load_total(rel, tree, rule)
									: load_inherited(rel, tree, rule);
}

static bool
is_inherited_clone(const TreeRule *rule)
{
	return rule->kind == RULE_INHERITED && rule->cloned;
}

void
tree_rules_load(Relation rel, Tree *tree)
{
	List *stored = tree_rules_stored(rel);
	bool is_leaf = rel->rd_rel->relkind == RELKIND_RELATION;
	Bitmapset *inherited = NULL;
	const char *defect = NULL;
	ListCell *cell;

	tree->rules = (TreeRules){0};
	if (stored == NIL)
		return;
	tree->rules.function =
		((Trigger *) linitial(triggers_calling(rel, TREE_RULE_FUNCTION)))->tgfoid;
	tree->rules.inherited = palloc(list_length(stored) * sizeof(AttrNumber));

	foreach(cell, stored)
		if (((TreeRule *) lfirst(cell))->kind == RULE_INHERITED)
			inherited = bms_add_member(inherited, ((TreeRule *) lfirst(cell))->column);
	foreach(cell, stored)
	{
		TreeRule *rule = lfirst(cell);
		const char *problem = is_leaf && is_inherited_clone(rule)
								  ? NULL
								  : load_rule(rel, tree, rule, inherited);

		if (problem == NULL || tree->defect != NULL)
			continue;
		tree->defect = psprintf("The rule in trigger \"%s\" cannot be followed. %s",
								rule->trigger, problem);
		tree->remedy =
			"If the rule is meant, have the table's owner add it again. If not, "
			"drop the trigger.";
	}
	foreach(cell, stored)
	{
		TreeRule *rule = lfirst(cell);

		if (is_inherited_clone(rule) &&
			!tree_rule_named(tree->rules.inherited_rules, RULE_INHERITED, rule->name))
			defect =
				psprintf("Inherited column \"%s\" has not been filled.", rule->name);
	}
	tree->rules.uncounted =
		is_leaf && tree->rules.ntotals > 0 &&
		tree_totals_trigger(rel, TOTALS_TRUNCATE, InvalidOid) == NULL;
	if (tree->rules.uncounted)
		defect = "Its totals have not been counted, or their trigger is missing.";
	if (tree->defect == NULL)
		tree->defect = defect;
}

static Node *
encode_column(Oid relid, AttrNumber attnum, bool of_parent)
{
	FieldSelect *field = makeNode(FieldSelect);

	field->arg = (Expr *) makeNullConst(get_rel_type_id(relid), -1, InvalidOid);
	if (of_parent)
	{
		CoalesceExpr *mark = makeNode(CoalesceExpr);

		mark->coalescetype = get_rel_type_id(relid);
		mark->args = list_make1(field->arg);
		field->arg = (Expr *) mark;
	}
	field->fieldnum = attnum;
	get_atttypetypmodcoll(relid, attnum, &field->resulttype, &field->resulttypmod,
						  &field->resultcollid);
	return (Node *) field;
}

static Node *
encode_expression(Node *node, void *relid)
{
	if (node != NULL && IsA(node, Var))
		return encode_column(*(Oid *) relid, ((Var *) node)->varattno,
							 ((Var *) node)->varno == RULE_PARENT_ROW);
	return expression_tree_mutator(node, encode_expression, relid);
}

static const char *
as_sql(Node *node)
{
	return deparse_expression(node, NIL, false, false);
}

static const char *
encode_key(Oid relid, List *key)
{
	List *columns = NIL;
	ListCell *cell;

	foreach(cell, key)
		columns = lappend(columns,
						  encode_column(relid, (AttrNumber) lfirst_int(cell), false));
	return columns == NIL ? "" : as_sql((Node *) columns);
}

char *
tree_rule_condition(const TreeRule *rule, Oid relid)
{
	bool is_total = rule->kind == RULE_TOTAL;
	Oid read = OidIsValid(rule->source) ? rule->source : relid;

	return psprintf(
		"false AND ROW(%s, %s%s) IS NULL",
		as_sql(encode_column(is_total ? rule->side : relid, rule->column, false)),
		as_sql(encode_expression((Node *) rule->expression, &read)),
		is_total
			? psprintf(", ROW(%s), ROW(%s)", encode_key(relid, rule->key),
					   encode_key(rule->source, list_concat_copy(rule->source_rest,
																 rule->source_key)))
			: "");
}

char *
tree_rule_text(const TreeRule *rule, Oid relid)
{
	PlannedStmt *tables = makeNode(PlannedStmt);
	RangeTblEntry *entry = makeNode(RangeTblEntry);

	entry->rtekind = RTE_RELATION;
	entry->relid = relid;
	entry->relkind = RELKIND_RELATION;
	entry->rellockmode = AccessShareLock;
	entry->eref = makeAlias("parent", NIL);
	tables->rtable = list_make2(entry, entry);
	return deparse_expression(
		(Node *) rule->expression,
		deparse_context_for_plan_tree(tables, list_make2(NULL, "parent")), true, false);
}
