-- A stored and indexed URL in each language, from a table of translations.  Run it in an
-- empty database.

CREATE EXTENSION IF NOT EXISTS nested_tree;

CREATE TABLE pages (
    id        integer PRIMARY KEY,
    parent_id integer REFERENCES pages ON DELETE CASCADE,
    slug      text NOT NULL,
    words     jsonb NOT NULL DEFAULT '{}',
    url_de    text UNIQUE DEFERRABLE,
    url_fr    text UNIQUE DEFERRABLE
);
CREATE TABLE translations (
    page_id  integer REFERENCES pages ON DELETE CASCADE,
    language text,
    word     text NOT NULL,
    PRIMARY KEY (page_id, language)
);

-- An inherited column reads only its own row, so a trigger copies the words there.  It
-- changes one key, which keeps the work of a translator who writes at the same time.
CREATE FUNCTION copy_word() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        UPDATE pages SET words = '{}' WHERE words <> '{}';
    END IF;
    UPDATE pages SET words = words - OLD.language
    WHERE id = OLD.page_id AND (OLD.page_id, OLD.language) IS DISTINCT FROM (NEW.page_id, NEW.language);
    IF NEW.page_id IS NOT NULL THEN
        UPDATE pages SET words = words || jsonb_build_object(NEW.language, NEW.word)
        WHERE id = NEW.page_id;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER copy_word AFTER INSERT OR UPDATE OR DELETE ON translations
    FOR EACH ROW EXECUTE FUNCTION copy_word();
CREATE TRIGGER forget_words AFTER TRUNCATE ON translations EXECUTE FUNCTION copy_word();

-- A page that has no translation falls back on its slug.
SELECT tree_attach('pages') \gset
SELECT tree_add_inherited('pages', 'url_de',
    $$coalesce(parent.url_de, '') || '/' || coalesce(words->>'de', slug)$$) \gset
SELECT tree_add_inherited('pages', 'url_fr',
    $$coalesce(parent.url_fr, '') || '/' || coalesce(words->>'fr', slug)$$) \gset

INSERT INTO pages VALUES (1, NULL, 'garden'), (2, 1, 'tools'), (3, 2, 'spades');
INSERT INTO translations VALUES (1, 'de', 'garten'), (3, 'de', 'spaten'), (2, 'fr', 'outils');
SELECT id, url_fr FROM pages WHERE url_de = '/garten/tools/spaten';
--> 3 | /garden/outils/spades
