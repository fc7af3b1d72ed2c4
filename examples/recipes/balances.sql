-- Balances by year for a chart of accounts, from a partitioned ledger.  Run it in an
-- empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE accounts (id integer PRIMARY KEY, parent_id integer REFERENCES accounts, name text);
SELECT tree_attach('accounts') \gset

CREATE TABLE ledger (
    account_id integer NOT NULL REFERENCES accounts, year integer NOT NULL, amount numeric NOT NULL
) PARTITION BY LIST (year);
CREATE TABLE ledger_2025 PARTITION OF ledger FOR VALUES IN (2025);
CREATE TABLE ledger_2026 PARTITION OF ledger FOR VALUES IN (2026);

-- A trigger sums the entries of each account and year.  Those sums outlast a partition
-- that is dropped or truncated.  Writers of one account and year take turns.
CREATE TABLE yearly (
    account_id integer REFERENCES accounts ON DELETE CASCADE,
    year       integer,
    amount     numeric NOT NULL,
    PRIMARY KEY (account_id, year)
);
CREATE FUNCTION post() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO yearly
    SELECT account_id, year, sum(amount)
    FROM (VALUES (OLD.account_id, OLD.year, -OLD.amount),
                 (NEW.account_id, NEW.year, NEW.amount)) v (account_id, year, amount)
    WHERE account_id IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2
    ON CONFLICT (account_id, year) DO UPDATE SET amount = yearly.amount + excluded.amount;
    RETURN NULL;
END $$;
CREATE TRIGGER post AFTER INSERT OR UPDATE OR DELETE ON ledger FOR EACH ROW EXECUTE FUNCTION post();

-- The balance over all years is a total.  Those by year are one pass over the small table.
SELECT tree_add_total('accounts', 'balance', value => 'amount', source => 'yearly') \gset
CREATE VIEW balances AS
SELECT id, year, ni_subtree_sum(node, coalesce(amount, 0)) OVER (PARTITION BY year) AS balance
FROM (SELECT id AS account_id, * FROM accounts) a
     CROSS JOIN (SELECT DISTINCT year FROM yearly) years
     LEFT JOIN yearly USING (account_id, year);

INSERT INTO accounts VALUES (1, NULL, 'costs'), (2, 1, 'rent'), (3, 1, 'travel');
INSERT INTO ledger VALUES (2, 2025, 900), (3, 2025, 40), (3, 2026, 75);

SELECT tree_total(a, 'balance') FROM accounts a WHERE id = 1;
--> 1015
SELECT year, balance FROM balances WHERE id = 1 ORDER BY year;
--> 2025 | 940
--> 2026 | 75
