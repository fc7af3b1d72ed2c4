-- A shop: 1,500 categories, products that are listed in several of them, counts for the
-- menu, and a sorted page of products.  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE categories (
    id        integer PRIMARY KEY,
    parent_id integer REFERENCES categories ON DELETE CASCADE,
    name      text NOT NULL,
    UNIQUE NULLS NOT DISTINCT (parent_id, name)
);
SELECT tree_attach('categories', order_by => 'name') \gset

CREATE TABLE products (
    id       integer PRIMARY KEY,
    name     text NOT NULL,
    price    numeric NOT NULL,
    in_stock boolean NOT NULL DEFAULT true,
    UNIQUE (in_stock, price, id)
);

-- The foreign key keeps a copy of the price and the stock in each listing, where an index
-- and a total can read them.
CREATE TABLE listings (
    product_id  integer,
    category_id integer REFERENCES categories,
    price       numeric NOT NULL,
    in_stock    boolean NOT NULL,
    PRIMARY KEY (product_id, category_id),
    FOREIGN KEY (in_stock, price, product_id) REFERENCES products (in_stock, price, id)
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE INDEX ON listings (category_id, in_stock, price, product_id);

------------------------------------------------------------------------- The stock

-- One small department, whose goods are dearer than the rest.
INSERT INTO categories VALUES
    (1, NULL, 'Bicycles'), (2, 1, 'Road'), (3, 1, 'City'), (4, 3, 'Folding'), (5, 1, 'On sale');
INSERT INTO products VALUES
    (1, 'Sprinter', 1400, true), (2, 'Commuter', 650, true), (3, 'Pocket', 900, true),
    (4, 'Tourer', 1100, true), (5, 'Veteran', 500, false);
INSERT INTO listings
SELECT id, category, price, in_stock
FROM products JOIN (VALUES (1, 2), (2, 3), (2, 5), (3, 4), (3, 5), (4, 2), (4, 3), (5, 3))
                   v (id, category) USING (id);

-- Twelve more, of uneven width and depth.  A third of their products are listed twice.
INSERT INTO categories
SELECT n, CASE WHEN n > 21 THEN 10 + ((n - 11) * (abs(hashint4(n)) % 100 / 100.0) ^ 2 / 2)::integer END,
       'Category ' || n
FROM generate_series(10, 1504) n;
INSERT INTO products
SELECT n, 'Product ' || n, 1 + abs(hashint4(n)) % 40000 * 0.01, n % 10 > 0
FROM generate_series(10, 12004) n;
INSERT INTO listings
SELECT DISTINCT id, 22 + abs(hashint4(id * k)) % 1483, price, in_stock
FROM products, generate_series(-1, CASE id % 3 WHEN 0 THEN 1 ELSE 0 END, 2) k WHERE id >= 10;
ANALYZE categories, products, listings;

-------------------------------------------------------------------------- The menu

-- Totals are always current.  They count listings, so a product may count twice.
SELECT tree_add_total('categories', 'offers', 'in_stock::integer', source => 'listings') \gset
SELECT tree_add_total('categories', 'lowest', 'CASE WHEN in_stock THEN price END',
                      source => 'listings', aggregate => 'min') \gset

-- This counts each product once, for all categories in one pass.  The left join gives a
-- row to those that have no listing of their own.
CREATE MATERIALIZED VIEW product_counts AS
SELECT DISTINCT id, ni_subtree_count_distinct(node, product_id) OVER () AS products
FROM categories LEFT JOIN listings ON category_id = id AND in_stock;
CREATE UNIQUE INDEX ON product_counts (id);

SELECT repeat('. ', ni_depth(node) - 1) || name, tree_total(c, 'offers'), products,
       tree_total_as(c, 'lowest', NULL::numeric)
FROM categories c JOIN product_counts USING (id)
WHERE node <@ tree_node('categories', 1) ORDER BY node;
--> Bicycles | 7 | 4 | 650
--> . City | 3 | 3 | 650
--> . . Folding | 1 | 1 | 900
--> . On sale | 2 | 2 | 650
--> . Road | 2 | 2 | 1100

----------------------------------------------------------------- A page of products

-- The cheapest products at or below a category.  For the next page, pass the last row.
--
-- For a few categories, take a page from each and merge them.  For many, go through the
-- products by price until the page is full.  A plain join lets the planner choose the
-- second for a small department too, and it then reads all that is cheaper elsewhere.
CREATE FUNCTION product_page(category integer, size integer,
                             after_price numeric DEFAULT '-Infinity', after_id integer DEFAULT 0)
RETURNS SETOF products STABLE LANGUAGE plpgsql AS $$
DECLARE
    top ni_node := tree_node('categories', category);
    few integer[] := ARRAY(SELECT id FROM categories WHERE node <@ top LIMIT 101);
BEGIN
    IF cardinality(few) <= 100 THEN
        RETURN QUERY
        SELECT p.* FROM products p WHERE id = ANY (ARRAY(
            SELECT DISTINCT ON (price, product_id) product_id
            FROM unnest(few) c, LATERAL (
                SELECT price, product_id FROM listings
                WHERE category_id = c AND in_stock AND (price, product_id) > (after_price, after_id)
                ORDER BY price, product_id LIMIT size) l
            ORDER BY price, product_id LIMIT size))
        ORDER BY price, id;
    ELSE
        RETURN QUERY
        SELECT p.* FROM products p
        WHERE in_stock AND (price, id) > (after_price, after_id) AND EXISTS (
            SELECT FROM listings JOIN categories c ON c.id = category_id
            WHERE product_id = p.id AND c.node <@ top OFFSET 0)
        ORDER BY price, id LIMIT size;
    END IF;
END $$;

SELECT name, price FROM product_page(1, 3);
--> Commuter | 650
--> Pocket | 900
--> Tourer | 1100
SELECT name, price FROM product_page(1, 3, after_price => 1100, after_id => 4);
--> Sprinter | 1400

--------------------------------------------------------------------------- Changes

-- A new price reaches the listings and the totals.  A move writes no product or listing.
UPDATE products SET price = 600 WHERE name = 'Pocket';
UPDATE categories SET parent_id = 2 WHERE name = 'Folding';
REFRESH MATERIALIZED VIEW CONCURRENTLY product_counts;

SELECT products, tree_total_as(c, 'lowest', NULL::numeric)
FROM categories c JOIN product_counts USING (id) WHERE name = 'Road';
--> 3 | 600
