"""Lends the judge and the stress workload of test/lib to the TAP tests.

    bridge.py sql OPTIONS...              for each JSON object, statements and columns
    bridge.py variants                    the names of the stress variants
    bridge.py workload DATABASE VARIANT   sets one up; gives its pgbench command
    bridge.py race                        the server's race, and how often it may come
    bridge.py online                      what stops and judges an online attach of t

The answer is JSON.  The statements have TABLE_NAME in place of a table.
"""

import json
import sys

from connection import new_database
from online_attach import STOPS, TRIPWIRES, expected_nodes_sql, invariant_sql
from stress import MOST_RACES, SERVER_RACE, VARIANTS, Workload, client_errors
from trees import COLUMNS, attach_sql, audit_sql


def sql(*options):
    return [
        {
            "attach": attach_sql("TABLE_NAME", o),
            "audit": audit_sql("TABLE_NAME", o),
            "columns_of": COLUMNS[o["encoding"]],
        }
        for o in map(json.loads, options)
    ]


def variants():
    return list(VARIANTS)


def workload(database, variant):
    process = Workload(new_database(database), variant).start("--transactions=1")
    errors = client_errors(process, process.communicate()[0])
    assert not errors, errors
    return [word for word in process.args if word != "--transactions=1"]


def race():
    return {"message": SERVER_RACE, "most": MOST_RACES}


def online():
    return {
        "stops": STOPS,
        "tripwires": TRIPWIRES,
        "invariant": invariant_sql({}),
        "expected": expected_nodes_sql("name"),
    }


if __name__ == "__main__":
    commands = {f.__name__: f for f in (sql, variants, workload, race, online)}
    print(json.dumps(commands[sys.argv[1]](*sys.argv[2:])))
