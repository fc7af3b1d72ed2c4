-- A shop's catalog in the pmptt encoding, with the reads and writes of the article
-- "Precalculated modified preorder tree traversal".  Run it in an empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE categories (
    id        integer PRIMARY KEY,
    parent_id integer REFERENCES categories ON DELETE CASCADE,
    name      text NOT NULL
);

-- Slots span 128, 32, 8 and 2 numbers on the four levels.
SELECT tree_attach('categories', encoding => 'pmptt', max_depth => 4, max_children => 4);
--> 0

INSERT INTO categories (id, parent_id, name) VALUES
    (1, NULL, 'food'), (2, 1, 'fruit'), (3, 2, 'apples'), (4, 2, 'citrus'),
    (5, 4, 'lemons'), (6, 1, 'bread'), (7, NULL, 'drink'), (8, 7, 'juice');

-- A product names its category by its bounds.  The foreign key keeps them right
-- when the category moves or the tree is resized.
CREATE TABLE products (
    id             integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name           text NOT NULL,
    category_left  bigint NOT NULL,
    category_right bigint NOT NULL,
    FOREIGN KEY (category_left, category_right)
        REFERENCES categories (left_bound, right_bound) ON UPDATE CASCADE
);
CREATE INDEX products_by_category ON products (category_left, category_right);

-- The lock holds the category in its slot, which another could take after a move.
CREATE PROCEDURE add_product(name text, category integer) LANGUAGE plpgsql AS $$
DECLARE
    c categories;
BEGIN
    SELECT * INTO STRICT c FROM categories WHERE id = category FOR KEY SHARE;
    INSERT INTO products (name, category_left, category_right)
    VALUES (name, c.left_bound, c.right_bound);
END $$;

CALL add_product('fruit basket', 2);
CALL add_product('russet', 3);
CALL add_product('unwaxed lemon', 5);
CALL add_product('rye loaf', 6);
CALL add_product('cloudy apple juice', 8);

-- The products of a category and of all below it: one index range, and no join.
-- Both bounds count, because a first child shares its parent's left bound.
CREATE FUNCTION products_within(left_bound bigint, right_bound bigint)
RETURNS SETOF products STABLE
BEGIN ATOMIC
    SELECT * FROM products
    WHERE category_left BETWEEN left_bound AND right_bound
      AND category_right <= right_bound;
END;

SELECT left_bound, right_bound FROM categories WHERE name IN ('fruit', 'apples') ORDER BY id;
--> 0 | 31
--> 0 | 7
SELECT name FROM products_within(0, 31) ORDER BY name;
--> fruit basket
--> russet
--> unwaxed lemon
SELECT name FROM products_within(0, 7);
--> russet

----------------------------------------------------------------------------- Reads

-- The descendants of food.
SELECT c.name FROM categories p JOIN categories c ON tree_is_descendant(c, p)
WHERE p.id = 1 ORDER BY c.name;
--> apples
--> bread
--> citrus
--> fruit
--> lemons

-- Those in the next two levels.
SELECT c.name FROM categories p JOIN categories c
  ON tree_is_descendant(c, p) AND c.level <= p.level + 2
WHERE p.id = 1 ORDER BY c.name;
--> apples
--> bread
--> citrus
--> fruit

-- The ancestors of lemons.
SELECT a.name FROM categories c JOIN categories a ON tree_is_descendant(c, a)
WHERE c.id = 5 ORDER BY a.level;
--> food
--> fruit
--> citrus

-- Those in the two levels above it.
SELECT a.name FROM categories c JOIN categories a
  ON tree_is_descendant(c, a) AND a.level >= c.level - 2
WHERE c.id = 5 ORDER BY a.level;
--> fruit
--> citrus

-- The leaves below food.
SELECT c.name FROM categories p JOIN categories c ON tree_is_descendant(c, p)
WHERE p.id = 1 AND c.number_of_children = 0 ORDER BY c.name;
--> apples
--> bread
--> lemons

-- The whole tree, with siblings in order.
SELECT tree_render(tree_top(NULL::categories));
--> food
--> ├── fruit
--> │   ├── apples
--> │   └── citrus
--> │       └── lemons
--> └── bread
--> drink
--> └── juice

---------------------------------------------------------------------------- Writes

CREATE VIEW food AS
SELECT name, sibling_order, left_bound, right_bound FROM categories
WHERE parent_id = 1 ORDER BY sibling_order;

-- A new category takes the first free slot, and goes last.
INSERT INTO categories (id, parent_id, name) VALUES (9, 1, 'cheese');

-- A reorder changes sibling_order alone.
SELECT tree_move('categories', 2, 6, 'after');
--> 4

-- To add a category after another one, insert it and reorder it.
BEGIN;
INSERT INTO categories (id, parent_id, name) VALUES (10, 1, 'cake');
SELECT tree_move('categories', 10, 6, 'after');
--> 1
COMMIT;

-- No bounds have changed so far, so no product was written.
TABLE food;
--> bread | 1 | 32 | 63
--> cake | 2 | 96 | 127
--> fruit | 3 | 0 | 31
--> cheese | 4 | 64 | 95

-- A delete takes the subtree along, and frees its slot for the next insert.  The
-- products' foreign key refuses it while the subtree has products.
INSERT INTO categories (id, parent_id, name) VALUES (11, 9, 'blue cheese');
DELETE FROM categories WHERE id = 9;
INSERT INTO categories (id, parent_id, name) VALUES (12, 1, 'nuts');
SELECT * FROM food WHERE name = 'nuts';
--> nuts | 4 | 64 | 95

-- A move to another parent gives the subtree new bounds, and its products follow.
UPDATE categories SET parent_id = 8 WHERE id = 4;
SELECT name, category_left, category_right FROM products_within(128, 255) ORDER BY name;
--> cloudy apple juice | 128 | 159
--> unwaxed lemon | 128 | 129

-- Food is full, so a fifth child would be error 54000.  With ten children, slots
-- span 2,000, 200, 20 and 2 numbers.
SELECT tree_resize('categories', max_depth => 4, max_children => 10) > 0 AS resized;
--> t
INSERT INTO categories (id, parent_id, name) VALUES (13, 1, 'pasta');
SELECT p.name FROM categories c, products_within(c.left_bound, c.right_bound) p
WHERE c.id = 1 ORDER BY p.name;
--> fruit basket
--> russet
--> rye loaf
