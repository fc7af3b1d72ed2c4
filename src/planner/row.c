/*
 * row.c
 *	  What the planner may learn about a table's rows, by reading them.
 *
 * Applications name a subtree by the id of its root, in a join or a sub-select.
 * One lookup in the key's index gives the node, which probe.c can then measure.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "planner/catalog.h"
#include "planner/row.h"
#include "storage/index.h"

/*
 * Could the user count all the table's rows?  Only then may we measure a subtree,
 * because EXPLAIN shows the result.
 */
static bool
may_count(RangeTblEntry *table)
{
	return table->rtekind == RTE_RELATION &&
		   pg_class_aclcheck(table->relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK &&
		   check_enable_rls(table->relid, InvalidOid, true) != RLS_ENABLED;
}

bool
ni_may_read_rows(PlannerInfo *root, RelOptInfo *rel)
{
	RangeTblEntry *table = planner_rt_fetch(rel->relid, root);
	int parent;

	if (table->inh || table->relkind == RELKIND_PARTITIONED_TABLE)
		return false;
	return may_count(table) ||
		   (bms_get_singleton_member(rel->top_parent_relids, &parent) &&
			may_count(planner_rt_fetch(parent, root)));
}

RestrictInfo *
ni_fixing_clause(IndexOptInfo *index, int column)
{
	ListCell *cell;

	foreach(cell, index->rel->baserestrictinfo)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		OpExpr *op = (OpExpr *) clause->clause;

		if (IsA(op, OpExpr) &&
			get_op_opfamily_strategy(op->opno, index->opfamily[column]) ==
				BTEqualStrategyNumber &&
			(match_index_to_operand(linitial(op->args), column, index) ||
			 match_index_to_operand(lsecond(op->args), column, index)) &&
			!contain_subplans((Node *) op))
			return clause;
	}
	return NULL;
}

bool
ni_find_equality(PlannerInfo *root, IndexOptInfo *index, int column,
				 NiEquality *equality)
{
	ListCell *cell;

	foreach(cell, index->rel->baserestrictinfo)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);
		OpExpr *op = (OpExpr *) clause->clause;
		Oid types[2];
		int side;
		Node *value;

		if (!IsA(op, OpExpr) || op->inputcollid != index->indexcollations[column] ||
			get_op_opfamily_strategy(op->opno, index->opfamily[column]) !=
				BTEqualStrategyNumber)
			continue;
		side = match_index_to_operand(linitial(op->args), column, index) ? 0 : 1;
		if (!match_index_to_operand(list_nth(op->args, side), column, index))
			continue;

		op_input_types(op->opno, &types[0], &types[1]);
		value = estimate_expression_value(root, list_nth(op->args, 1 - side));
		if (IsA(value, Const) && !((Const *) value)->constisnull &&
			OidIsValid(get_opfamily_proc(index->opfamily[column],
										 index->opcintype[column], types[1 - side],
										 BTORDER_PROC)))
		{
			*equality = (NiEquality){clause, (Const *) value, types[1 - side]};
			return true;
		}
	}
	return false;
}

/* Fill keys for all the columns of a unique B-tree, if the conditions fix them. */
static bool
make_unique_key(PlannerInfo *root, IndexOptInfo *index, ScanKey keys)
{
	if (!index->unique || index->relam != BTREE_AM_OID || index->hypothetical ||
		index->indpred != NIL)
		return false;
	for (int i = 0; i < index->nkeycolumns; i++)
	{
		NiEquality equality;
		Oid equals;

		if (!ni_find_equality(root, index, i, &equality))
			return false;
		equals = get_opfamily_member(index->opfamily[i], index->opcintype[i],
									 equality.value_type, BTEqualStrategyNumber);
		if (!OidIsValid(equals))
			return false;
		ScanKeyEntryInitialize(&keys[i], 0, i + 1, BTEqualStrategyNumber,
							   equality.value_type, index->indexcollations[i],
							   get_opcode(equals), equality.value->constvalue);
	}
	return true;
}

/*
 * Fetch a copy of a node from the row that has a unique key.  Return false if there is
 * no such row, or if its node is NULL.  The planner has locked the table and the index.
 */
static bool
fetch_node(Oid table_id, IndexOptInfo *key, ScanKey keys, AttrNumber column,
		   Datum *node)
{
	Relation table = table_open(table_id, NoLock);
	TreeIndexScan scan = {.index = index_open(key->indexoid, NoLock)};
	TupleTableSlot *row = table_slot_create(table, NULL);
	bool isnull = true;

	tree_index_start(&scan, table, key->indexoid, row, GetActiveSnapshot(), keys,
					 key->nkeycolumns);
	if (tree_index_next(&scan, ForwardScanDirection, row))
		*node = slot_getattr(row, column, &isnull);
	if (!isnull)
		*node = PointerGetDatum(PG_DETOAST_DATUM_COPY(*node));

	tree_index_end(&scan);
	ExecDropSingleTupleTableSlot(row);
	table_close(table, NoLock);
	return !isnull;
}

/*
 * If the parameter is the result of a scalar sub-select, return the planner of that
 * sub-select; else return NULL.
 */
static PlannerInfo *
level_of_sub_select(PlannerInfo *root, Param *param)
{
	ListCell *cell;

	if (param->paramkind != PARAM_EXEC)
		return NULL;
	foreach(cell, root->init_plans)
	{
		SubPlan *select = lfirst_node(SubPlan, cell);

		if (select->subLinkType == EXPR_SUBLINK &&
			list_member_int(select->setParam, param->paramid))
			return list_nth(root->glob->subroots, select->plan_id - 1);
	}
	return NULL;
}

bool
ni_look_up_node(PlannerInfo *root, Node *expression, Datum *node)
{
	Var *column = (Var *) expression;
	RelOptInfo *rel;
	ListCell *cell;

	if (IsA(expression, Param))
	{
		root = level_of_sub_select(root, (Param *) expression);
		if (root == NULL || root->parse->setOperations != NULL ||
			root->parse->targetList == NIL)
			return false;
		column = (Var *) linitial_node(TargetEntry, root->parse->targetList)->expr;
	}
	if (!IsA(column, Var) || column->varlevelsup != 0 || column->varattno <= 0 ||
		getBaseType(column->vartype) != ni_catalog.node_type ||
		column->varno >= root->simple_rel_array_size || !ActiveSnapshotSet())
		return false;
	rel = root->simple_rel_array[column->varno];
	if (rel == NULL || rel->baserestrictinfo == NIL)
		return false;

	foreach(cell, rel->indexlist)
	{
		ScanKeyData keys[INDEX_MAX_KEYS];

		if (make_unique_key(root, lfirst_node(IndexOptInfo, cell), keys))
			return ni_may_read_rows(root, rel) &&
				   fetch_node(planner_rt_fetch(rel->relid, root)->relid, lfirst(cell),
							  keys, column->varattno, node);
	}
	return false;
}
