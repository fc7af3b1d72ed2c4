/*
 * policy_query.c
 *	  Testing stored rows against the policies of a write.
 *
 * The server tells which checks the write has, and each becomes a query for a row that
 * fails it.  The write's own plan would not do, since its sub-selects have kept the
 * positions that they read before the tree was settled.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/partition.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_relation.h"
#include "rewrite/rewriteHandler.h"
#include "rewrite/rewriteManip.h"
#include "rewrite/rowsecurity.h"
#include "tcop/tcopprot.h"
#include "utils/array.h"
#include "utils/snapmgr.h"

#include "catalog/identity.h"
#include "compat.h"
#include "rows/derived.h"
#include "triggers/policy_query.h"

/* Make a range table entry that asks for no privilege. */
static RangeTblEntry *
make_entry(Relation rel)
{
	ParseState *parser = make_parsestate(NULL);
	RangeTblEntry *entry =
		addRangeTableEntryForRelation(parser, rel, AccessShareLock, NULL, false, true)
			->p_rte;

#if PG_VERSION_NUM >= 160000
	entry->perminfoindex = 0;
#else
	entry->requiredPerms = 0;
#endif
	free_parsestate(parser);
	return entry;
}

/* Return the write's WithCheckOptions, in which the target is relation 1. */
static List *
list_checks(const TreeCheckedWrite *write, Relation target)
{
	Query *query = makeNode(Query);
	RangeTblEntry *entry = make_entry(target);
#if PG_VERSION_NUM >= 160000
	RTEPermissionInfo *rights = addRTEPermissionInfo(&query->rteperminfos, entry);
#else
	RangeTblEntry *rights = entry;
#endif
	List *filters;
	List *checks;
	bool has_policies;
	bool has_sub_selects;

	query->commandType = write->operation;
	query->resultRelation = 1;
	query->rtable = list_make1(entry);
	rights->requiredPerms = write->reads ? ACL_SELECT : 0;
	rights->checkAsUser = write->check_as;
	get_row_security_policies(query, entry, 1, &filters, &checks, &has_policies,
							  &has_sub_selects);
	return checks;
}

/*
 * A check that reads none of the changed columns has seen all that it needs.  It is not
 * repeated, because it may ask that the table does not hold the row yet.
 */
static bool
reads_any(Node *check, const Bitmapset *columns)
{
	Bitmapset *read = NULL;
	ListCell *cell;

	foreach(cell, pull_vars_of_level(check, 0))
		if (IsA(lfirst(cell), Var))
			read = tree_columns_add(read, ((Var *) lfirst(cell))->varattno);
	return tree_columns_have(read, 0) || bms_overlap(read, columns);
}

/* Make the condition "ctid = ANY (addresses)". */
static Expr *
make_address_test(Datum addresses)
{
	ScalarArrayOpExpr *any = makeNode(ScalarArrayOpExpr);

	any->opno = TIDEqualOperator;
	any->useOr = true;
	any->args = list_make2(
		makeVar(1, SelfItemPointerAttributeNumber, TIDOID, -1, InvalidOid, 0),
		makeConst(TIDARRAYOID, -1, InvalidOid, -1, addresses, false, false));
	any->location = -1;
	return (Expr *) any;
}

/*
 * Make the query for the rows that fail the check.  The leaf is put in only after the
 * rewriter has run, so that policies hide rows from the check's sub-selects but not
 * from us.  The addresses are a security condition, so the check meets no other row.
 */
static Query *
make_query(Relation leaf, Node *check, Datum addresses)
{
	Query *query = makeNode(Query);
	RangeTblEntry *entry = makeNode(RangeTblEntry);
	RangeTblRef *from = makeNode(RangeTblRef);
	BooleanTest *fails = makeNode(BooleanTest);

	entry->rtekind = RTE_RESULT;
	from->rtindex = 1;
	fails->arg = (Expr *) check;
	fails->booltesttype = IS_NOT_TRUE;
	fails->location = -1;
	query->commandType = CMD_SELECT;
	query->canSetTag = true;
	query->hasSubLinks = checkExprHasSubLink(check);
	query->rtable = list_make1(entry);
	query->jointree = makeFromExpr(list_make1(from), (Node *) fails);
	AcquireRewriteLocks(query, true, false);
	query = linitial(QueryRewrite(query));

	entry = make_entry(leaf);
	entry->securityQuals = list_make1(make_address_test(addresses));
	query->rtable = list_make1(entry);
#if PG_VERSION_NUM >= 160000
	{
		/* The planner wants rights for each table, and the writer may lack SELECT. */
		RTEPermissionInfo *rights = addRTEPermissionInfo(&query->rteperminfos, entry);

		rights->requiredPerms = ACL_SELECT;
		rights->checkAsUser = BOOTSTRAP_SUPERUSERID;
	}
#endif
	return query;
}

bool
tree_query_finds_row(Query *query, const char *text)
{
	QueryDesc *run =
		CreateQueryDesc(pg_plan_query(query, text, 0, NULL), text, GetActiveSnapshot(),
						InvalidSnapshot, None_Receiver, NULL, NULL, 0);
	bool found;

	ExecutorStart(run, 0);
#if PG_VERSION_NUM >= 180000
	ExecutorRun(run, ForwardScanDirection, 1);
#else
	ExecutorRun(run, ForwardScanDirection, 1, true);
#endif
	found = run->estate->es_processed > 0;
	ExecutorFinish(run);
	ExecutorEnd(run);
	FreeQueryDesc(run);
	return found;
}

pg_noreturn static void
raise_violation(const WithCheckOption *check)
{
	ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			check->polname != NULL
				? errmsg("new row violates row-level security policy \"%s\" for table "
						 "\"%s\"",
						 check->polname, check->relname)
				: errmsg("new row violates row-level security policy for table \"%s\"",
						 check->relname),
			errdetail("It does so in the place that it gets in the tree."));
}

void
tree_policies_require(const TreeCheckedWrite *write, Relation leaf,
					  const Bitmapset *columns, Datum *tids, int ntids)
{
	Relation target = try_table_open(write->target, AccessShareLock);
	Datum addresses = PointerGetDatum(construct_array(
		tids, ntids, TIDOID, sizeof(ItemPointerData), false, TYPALIGN_SHORT));
	Oid user;
	int context;
	int settings;
	ListCell *cell;

	if (target == NULL)
		return;
	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(write->user,
						   context | write->context | SECURITY_LOCAL_USERID_CHANGE);
	settings = tree_push_search_path(write->search_path);
	CommandCounterIncrement();
	PushCopiedSnapshot(GetTransactionSnapshot());
	UpdateActiveSnapshotCommandId();

	foreach(cell, list_checks(write, target))
	{
		const WithCheckOption *check = lfirst(cell);
		Node *qual = check->qual;

		if (target != leaf)
			qual = linitial(map_partition_varattnos(list_make1(qual), 1, leaf, target));
		if (reads_any(qual, columns) &&
			tree_query_finds_row(
				make_query(leaf, qual, addresses),
				"(the policies of a row that has got its place in a tree)"))
			raise_violation(check);
	}
	PopActiveSnapshot();
	tree_pop_search_path(settings);
	SetUserIdAndSecContext(user, context);
	table_close(target, NoLock);
}
