-- A node of format 1 does not know that a declaration can have a revision. It may still run during an upgrade, and would
-- store its older declaration over one that has a revision. This undoes such a write, in the same statement.
--
-- A declaration is a CBOR array. Its first byte is 132 if it has four fields, and more if it has a revision too.
-- A restore gives the component a new shelf, and may bring back any declaration.
CREATE FUNCTION flecc.keep_revised_declaration() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE flecc.components SET spec = OLD.spec WHERE name = OLD.name;
    RETURN NULL;
END
$$;

CREATE TRIGGER keep_revised_declaration AFTER UPDATE OF spec ON flecc.components FOR EACH ROW
WHEN (
    NEW.shelf = OLD.shelf AND NEW.revision <> OLD.revision
    AND get_byte(OLD.spec, 0) > 132 AND get_byte(NEW.spec, 0) = 132
)
EXECUTE FUNCTION flecc.keep_revised_declaration();
