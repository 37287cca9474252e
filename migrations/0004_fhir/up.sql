-- What leads from a FHIR id or an identifier to the visits that it may be in. It grants nothing: what it leads to is
-- read with the caller's own rights.
CREATE TABLE chart_keys (
    organization_id uuid NOT NULL,
    -- A digest of the id or the value.
    key uuid NOT NULL,
    -- One of the organization's patients, or a stream of its own events.
    holder uuid NOT NULL,
    PRIMARY KEY (organization_id, key, holder)
);

-- What each source has used a MessageHeader's id for.
CREATE TABLE header_ids (
    message_id uuid PRIMARY KEY,
    content_digest uuid NOT NULL
);

CREATE TABLE follow_ups (
    message_id uuid PRIMARY KEY REFERENCES messages ON DELETE CASCADE,
    source_id uuid NOT NULL,
    tries integer NOT NULL DEFAULT 0,
    -- Null when nothing more will be asked. While a worker asks, the end of its lease.
    due_at timestamptz,
    answers bytea
);
CREATE INDEX follow_ups_due ON follow_ups (source_id, due_at) WHERE due_at IS NOT NULL;

CREATE TABLE exports (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    request text NOT NULL,
    made_at timestamptz NOT NULL,
    since timestamptz,
    -- Each file has the notifications among the alerts after one bound, up to the next.
    bounds bigint[] NOT NULL,
    withdrawn boolean NOT NULL
);
CREATE INDEX exports_by_time ON exports (organization_id, made_at);

-- The SMART assertions that have been used, until they have expired.
CREATE TABLE used_assertions (
    digest uuid PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
