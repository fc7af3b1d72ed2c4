CREATE TABLE folders (
    id        serial PRIMARY KEY,
    parent_id integer REFERENCES folders ON DELETE CASCADE ON UPDATE CASCADE,
    name      text NOT NULL,
    size      integer NOT NULL DEFAULT 0
);
