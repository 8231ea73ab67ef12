-- Names and keys are bytes, since they may hold NUL. Unsigned numbers keep their 64 bits.

-- Beats, shelves and revisions, none of which may ever repeat.
CREATE SEQUENCE flecc.numbers;

CREATE TABLE flecc.nodes (
    id bigint PRIMARY KEY,
    url text NOT NULL,
    -- A node loses its components once another has seen one beat stand for this long.
    lease_ms bigint NOT NULL,
    beat bigint NOT NULL DEFAULT nextval('flecc.numbers'),
    is_draining boolean NOT NULL,
    -- The newest format that it knows.
    format integer NOT NULL
) WITH (fillfactor = 20);

-- One row. Each backup raises the count, and each owner then collects deferred changes.
CREATE TABLE flecc.flushes (wanted bigint NOT NULL);
INSERT INTO flecc.flushes VALUES (0);

CREATE TABLE flecc.components (
    name bytea PRIMARY KEY,
    -- What its rows in the other tables go by. A restore fills a new shelf.
    shelf bigint NOT NULL UNIQUE DEFAULT nextval('flecc.numbers'),
    -- The declaration, as CBOR.
    spec bytea NOT NULL,
    revision bigint NOT NULL DEFAULT nextval('flecc.numbers'),
    revision_in_force bigint NOT NULL DEFAULT 0,
    flushes_done bigint NOT NULL,
    owner bigint REFERENCES flecc.nodes ON DELETE SET NULL,
    -- Every read and write of the owner's checks these two.
    epoch bigint NOT NULL DEFAULT 0,
    writes bigint NOT NULL DEFAULT 0,
    -- The node that is about to restore it. Nobody takes it meanwhile.
    held_by bigint REFERENCES flecc.nodes ON DELETE SET NULL,
    -- The epoch within which versions count, from when it is first served.
    history bigint,
    version bigint NOT NULL DEFAULT 0,
    floor bigint NOT NULL DEFAULT 0,
    -- The least version that an item has to the outside.
    restored_at bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 20);

CREATE TABLE flecc.items (
    shelf bigint NOT NULL,
    property bytea NOT NULL,
    -- 1 and a big-endian integer with its sign bit flipped, or 2 and UTF-8.
    key bytea NOT NULL,
    version bigint NOT NULL,
    -- JSON as it was spelt, which jsonb would not keep.
    value text NOT NULL,
    PRIMARY KEY (shelf, property, key)
) WITH (fillfactor = 80);

CREATE TABLE flecc.deletions (
    shelf bigint NOT NULL,
    property bytea NOT NULL,
    key bytea NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (shelf, property, key)
);

CREATE TABLE flecc.pushers (
    shelf bigint NOT NULL,
    client bytea NOT NULL,
    settled_below bigint NOT NULL,
    active_ms bigint NOT NULL,
    PRIMARY KEY (shelf, client)
) WITH (fillfactor = 50);

CREATE TABLE flecc.pushes (
    shelf bigint NOT NULL,
    client bytea NOT NULL,
    sequence bigint NOT NULL,
    -- CBOR.
    outcome bytea NOT NULL,
    PRIMARY KEY (shelf, client, sequence)
);

-- The clients that may hold grants.
CREATE TABLE flecc.roster (
    shelf bigint NOT NULL,
    client bytea NOT NULL,
    term_ms bigint NOT NULL,
    PRIMARY KEY (shelf, client)
);
