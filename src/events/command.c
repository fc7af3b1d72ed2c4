/*
 * command.c
 *	  What a user's command means for the tables that have our triggers.
 *
 * This runs in everybody's DDL.  So it first looks at the statement alone, and then
 * only at the catalogs, until it has found a trigger of ours on a table that the
 * user owns.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_trigger.h"
#include "commands/tablecmds.h"
#include "commands/trigger.h"
#include "events/command.h"
#include "miscadmin.h"
#include "parser/parse_func.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

/* These reach the partitions and the heirs of the table that is named. */
#define RECURSING (DDL_ENABLES | DDL_RESTORES | DDL_REMOVES | DDL_RETYPES)

static bool
may_have_triggers(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	bool may = false;

	if (HeapTupleIsValid(tuple))
	{
		may = ((Form_pg_class) GETSTRUCT(tuple))->relhastriggers;
		ReleaseSysCache(tuple);
	}
	return may;
}

List *
ddl_triggers(Oid relid)
{
	List *triggers = NIL;
	SysScanDesc scan;
	HeapTuple tuple;

	if (!may_have_triggers(relid))
		return NIL;
	scan = tree_catalog_scan(TriggerRelationId, TriggerRelidNameIndexId,
							 Anum_pg_trigger_tgrelid, relid, NULL);
	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		Form_pg_trigger row = (Form_pg_trigger) GETSTRUCT(tuple);
		int function = row->tgisinternal ? 0 : tree_identify_function(row->tgfoid);
		DdlTrigger *trigger;
		Datum condition;
		bool isnull;

		if (function == 0)
			continue;
		condition = heap_getattr(tuple, Anum_pg_trigger_tgqual,
								 RelationGetDescr(scan->heap_rel), &isnull);
		trigger = palloc(sizeof(DdlTrigger));
		*trigger = (DdlTrigger){
			.oid = row->oid,
			.relid = relid,
			.function = function,
			.is_clone = OidIsValid(row->tgparentid),
			.is_off = row->tgenabled == TRIGGER_DISABLED ||
					  row->tgenabled == TRIGGER_FIRES_ON_REPLICA,
			.marks_side = function == TREE_TOTALS_FUNCTION &&
						  row->tgtype == tree_parts[TREE_PART_SIDE_LINK].type,
			.from = row->tgconstrrelid,
			.condition = isnull ? NULL : TextDatumGetCString(condition)};
		for (int i = 0; i < row->tgattr.dim1; i++)
			trigger->listed = bms_add_member(trigger->listed, row->tgattr.values[i]);
		triggers = lappend(triggers, trigger);
	}
	return triggers;
}

bool
ddl_has_trigger(Oid relid, int functions)
{
	ListCell *cell;

	foreach(cell, ddl_triggers(relid))
		if (((DdlTrigger *) lfirst(cell))->function & functions)
			return true;
	return false;
}

bool
ddl_may_drop(Oid relid)
{
#if PG_VERSION_NUM >= 160000
	return tree_is_owner(relid) ||
		   object_ownercheck(NamespaceRelationId, get_rel_namespace(relid),
							 GetUserId());
#else
	return tree_is_owner(relid) ||
		   pg_namespace_ownercheck(get_rel_namespace(relid), GetUserId());
#endif
}

/* The trigger with this OID in a list, or NULL. */
static const DdlTrigger *
find_trigger(List *triggers, Oid oid)
{
	ListCell *cell;

	foreach(cell, triggers)
		if (((DdlTrigger *) lfirst(cell))->oid == oid)
			return lfirst(cell);
	return NULL;
}

/* Is it one of the table's own, and does it call one of these functions? */
static bool
matches(const DdlTrigger *trigger, Oid relid, int functions)
{
	return trigger->relid == relid && (trigger->function & functions) &&
		   !trigger->is_clone;
}

bool
ddl_had_off(const DdlCommand *command, Oid relid, int functions)
{
	ListCell *cell;

	foreach(cell, command->triggers)
		if (matches(lfirst(cell), relid, functions) &&
			((DdlTrigger *) lfirst(cell))->is_off)
			return true;
	return false;
}

bool
ddl_has_enabled(const DdlCommand *command, Oid relid, int functions)
{
	ListCell *cell;

	foreach(cell, command->triggers)
	{
		const DdlTrigger *before = lfirst(cell);
		const DdlTrigger *after;

		if (!before->is_off || !matches(before, relid, functions))
			continue;
		after = find_trigger(ddl_triggers(relid), before->oid);
		if (after == NULL || !after->is_off)
			return true;
	}
	return false;
}

/* A clone counts, since a partition alone can give a generated column an expression. */
bool
ddl_has_upset(const DdlCommand *command, Oid relid, int functions)
{
	ListCell *cell;

	foreach(cell, command->upset)
		if (((DdlTrigger *) lfirst(cell))->relid == relid &&
			(((DdlTrigger *) lfirst(cell))->function & functions))
			return true;
	return false;
}

/* What a subcommand of ALTER TABLE may do, as far as its own text tells. */
static int
kinds_of(const AlterTableCmd *step)
{
	switch (step->subtype)
	{
		case AT_EnableTrig:
		case AT_EnableTrigAll:
		case AT_EnableTrigUser:
			return DDL_ENABLES;
		case AT_EnableAlwaysTrig:
		case AT_ValidateConstraint:
			return DDL_RESTORES;
		case AT_AddConstraint:
			return castNode(Constraint, step->def)->contype == CONSTR_FOREIGN
					   ? DDL_RESTORES
					   : 0;
		case AT_DropConstraint:
		case AT_DropColumn:
			return DDL_REMOVES;
#if PG_VERSION_NUM >= 180000
		case AT_AlterConstraint:
			if (!castNode(ATAlterConstraint, step->def)->alterEnforceability)
				return 0;
			return castNode(ATAlterConstraint, step->def)->is_enforced ? DDL_RESTORES
																	   : DDL_REMOVES;
#endif
#if PG_VERSION_NUM >= 170000
		case AT_SetExpression:
#endif
		case AT_AlterColumnType:
			return DDL_RETYPES;
		case AT_SetLogged:
		case AT_SetUnLogged:
			return DDL_SETS_LOGGING;
		case AT_ChangeOwner:
			return DDL_SETS_OWNER;
		case AT_EnableRowSecurity:
		case AT_ForceRowSecurity:
			return DDL_HIDES;
		case AT_DisableRowSecurity:
		case AT_NoForceRowSecurity:
			return DDL_UNHIDES;
		default:
			return 0;
	}
}

/* The table that the foreign key of this name references; 0 if there is no such key. */
static Oid
referenced_by_key(Oid relid, const char *name)
{
	HeapTuple tuple = SearchSysCache1(
		CONSTROID, ObjectIdGetDatum(get_relation_constraint_oid(relid, name, true)));
	Oid referenced = InvalidOid;

	if (HeapTupleIsValid(tuple))
	{
		referenced = ((Form_pg_constraint) GETSTRUCT(tuple))->confrelid;
		ReleaseSysCache(tuple);
	}
	return referenced;
}

/*
 * Can a subcommand on a constraint concern a key that we need?  Such a key references a
 * tree, and goes with the unique constraint that it rests on.
 */
static bool
read_key(DdlCommand *command, Oid relid, const AlterTableCmd *step)
{
	Oid referenced;

	if (step->subtype == AT_AddConstraint)
		referenced =
			RangeVarGetRelid(castNode(Constraint, step->def)->pktable, NoLock, true);
#if PG_VERSION_NUM >= 180000
	else if (step->subtype == AT_AlterConstraint)
		referenced =
			referenced_by_key(relid, castNode(ATAlterConstraint, step->def)->conname);
#endif
	else
		referenced = referenced_by_key(relid, step->name);

	if (!OidIsValid(referenced))
		return step->subtype == AT_DropConstraint && step->behavior == DROP_CASCADE;
	/* VALIDATE locks out no writer of the table that is referenced. */
	if (step->subtype != AT_ValidateConstraint)
		command->referenced = lappend_oid(command->referenced, referenced);
	return referenced == relid ||
		   ddl_has_trigger(referenced, TREE_DESCRIPTION_FUNCTION);
}

/* Is this USING clause only what the server does without one? */
static bool
is_plain_cast(const Node *using, const char *column, const TypeName *type)
{
	const ColumnRef *reference;

	if (using == NULL)
		return true;
	if (IsA(using, TypeCast) && equal(((const TypeCast *) using)->typeName, type))
		using = ((const TypeCast *) using)->arg;
	if (!IsA(using, ColumnRef))
		return false;
	reference = (const ColumnRef *) using;
	return equal(reference->fields, list_make1(makeString((char *) column)));
}

static void
read_column(DdlCommand *command, Oid relid, const AlterTableCmd *step)
{
	HeapTuple tuple = SearchSysCacheAttName(relid, step->name);
	Form_pg_attribute attribute;
	DdlColumn *column;

	if (!HeapTupleIsValid(tuple))
		return;
	attribute = (Form_pg_attribute) GETSTRUCT(tuple);
	column = palloc(sizeof(DdlColumn));
	*column = (DdlColumn){
		pstrdup(step->name),
		step->subtype != AT_AlterColumnType ||
			!is_plain_cast(castNode(ColumnDef, step->def)->raw_default, step->name,
						   castNode(ColumnDef, step->def)->typeName),
		attribute->atttypid, attribute->atttypmod, attribute->attcollation};
	ReleaseSysCache(tuple);
	command->columns = lappend(command->columns, column);
}

/* If so, our triggers must go on depending on the column, and the server decides. */
static bool
drops_column(const AlterTableStmt *statement, const char *name)
{
	ListCell *cell;

	foreach(cell, statement->cmds)
		if (lfirst_node(AlterTableCmd, cell)->subtype == AT_DropColumn &&
			strcmp(lfirst_node(AlterTableCmd, cell)->name, name) == 0)
			return true;
	return false;
}

/* Add the tables with our triggers that the command reaches from one that it names. */
static void
add_tables(DdlCommand *command, Oid relid, int kinds)
{
	List *reached = (kinds & RECURSING) && has_subclass(relid)
						? find_all_inheritors(relid, NoLock, NULL)
						: list_make1_oid(relid);
	ListCell *cell;

	foreach(cell, reached)
	{
		List *triggers = ddl_triggers(lfirst_oid(cell));

		if (triggers == NIL)
			continue;
		command->tables = lappend_oid(command->tables, lfirst_oid(cell));
		command->triggers = list_concat(command->triggers, triggers);
	}
	command->named = lappend_oid(command->named, relid);
}

/* A total finds its columns in the side table by name, and no dependency keeps them. */
static bool
is_side_table(Oid relid)
{
	ListCell *cell;

	foreach(cell, ddl_triggers(relid))
		if (((DdlTrigger *) lfirst(cell))->marks_side)
			return true;
	return false;
}

static void
read_rename(DdlCommand *command, const RenameStmt *statement)
{
	Oid relid = statement->renameType == OBJECT_COLUMN
					? RangeVarGetRelid(statement->relation, NoLock, true)
					: InvalidOid;

	if (!is_side_table(relid) || !tree_is_owner(relid))
		return;
	command->kinds = DDL_REMOVES | DDL_RESTORES;
	command->mode = AccessExclusiveLock;
	add_tables(command, relid, command->kinds);
}

static void
read_alter_table(DdlCommand *command, const AlterTableStmt *statement)
{
	int kinds = 0;
	ListCell *cell;
	Oid relid;

	foreach(cell, statement->cmds)
		kinds |= kinds_of(lfirst(cell));
	if (kinds == 0 ||
		!OidIsValid(relid = RangeVarGetRelid(statement->relation, NoLock, true)))
		return;
	add_tables(command, relid, kinds);
	if (command->tables == NIL || !tree_is_owner(relid))
		return;

	command->mode = AlterTableGetLockLevel(statement->cmds);
	foreach(cell, statement->cmds)
	{
		const AlterTableCmd *step = lfirst(cell);
		int kind = kinds_of(step);

		if (step->subtype == AT_DropColumn ? !is_side_table(relid)
										   : (kind & (DDL_RESTORES | DDL_REMOVES)) &&
												 step->subtype != AT_EnableAlwaysTrig &&
												 !read_key(command, relid, step))
			continue;
		if ((kind & DDL_RETYPES) && !drops_column(statement, step->name))
			read_column(command, relid, step);
		command->kinds |= kind;
	}
}

/* Is the table's trigger of this name one of ours? */
static bool
is_our_trigger(Oid relid, const char *name)
{
	List *triggers = ddl_triggers(relid);

	return triggers != NIL &&
		   find_trigger(triggers, get_trigger_oid(relid, name, true)) != NULL;
}

static void
read_create_trigger(DdlCommand *command, const CreateTrigStmt *statement)
{
	Oid relid = RangeVarGetRelid(statement->relation, NoLock, true);

	if (!ddl_has_trigger(relid, ~0) || !tree_is_owner(relid))
		return;
	if (statement->replace && is_our_trigger(relid, statement->trigname))
		command->kinds = DDL_RESTORES | DDL_REMOVES;
	else if (tree_identify_function(LookupFuncName(statement->funcname, 0, NULL, true)))
		command->kinds = DDL_RESTORES;
	command->mode = ShareRowExclusiveLock;
	add_tables(command, relid, command->kinds);
}

static void
read_drop(DdlCommand *command, const DropStmt *statement)
{
	bool of_trigger = statement->removeType == OBJECT_TRIGGER;
	ListCell *cell;

	command->mode = AccessExclusiveLock;
	foreach(cell, statement->objects)
	{
		List *name = lfirst(cell);
		Oid relid =
			RangeVarGetRelid(makeRangeVarFromNameList(
								 of_trigger ? list_delete_last(list_copy(name)) : name),
							 NoLock, true);

		if (of_trigger
				? !is_our_trigger(relid, strVal(llast(name))) || !ddl_may_drop(relid)
				: !ddl_has_trigger(relid, TREE_RULE_FUNCTION) ||
					  get_rel_relispartition(relid) || !ddl_may_drop(relid))
			continue;
		command->kinds = of_trigger ? DDL_REMOVES : DDL_DROPS_TABLE;
		add_tables(command, relid, command->kinds);
	}
}

/*
 * A restore brings a table's parts one by one and in any order, so we cannot tell when
 * they are whole.  The side table follows all the same, since a script that only has a
 * dump's settings brings nothing for it.
 */
static int
kinds_in_restore(const DdlCommand *command)
{
	ListCell *cell;

	foreach(cell, command->triggers)
		if (((DdlTrigger *) lfirst(cell))->is_off)
			return command->kinds;
	return command->kinds & ~DDL_RESTORES;
}

DdlCommand *
ddl_read(Node *statement)
{
	DdlCommand *command = palloc0(sizeof(DdlCommand));

	if (IsA(statement, AlterTableStmt))
		read_alter_table(command, (AlterTableStmt *) statement);
	else if (IsA(statement, RenameStmt))
		read_rename(command, (RenameStmt *) statement);
	else if (IsA(statement, CreateTrigStmt))
		read_create_trigger(command, (CreateTrigStmt *) statement);
	else if (IsA(statement, DropStmt) &&
			 (((DropStmt *) statement)->removeType == OBJECT_TRIGGER ||
			  ((DropStmt *) statement)->removeType == OBJECT_TABLE))
		read_drop(command, (DropStmt *) statement);
	if (command->kinds != 0 && tree_is_restoring())
		command->kinds = kinds_in_restore(command);
	return command->kinds != 0 ? command : NULL;
}
