-- The census from lists.

CREATE TABLE census_configs (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    id uuid NOT NULL,
    trigger text NOT NULL,
    enabled boolean NOT NULL,
    -- The next firing, if there is one, and the zone that it was reckoned in.
    next_at timestamptz,
    time_zone text NOT NULL,
    PRIMARY KEY (organization_id, facility),
    FOREIGN KEY (organization_id, facility) REFERENCES facilities
);

CREATE TABLE census_sources (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (organization_id, facility),
    FOREIGN KEY (organization_id, facility) REFERENCES facilities
);

CREATE TABLE census_runs (
    id uuid PRIMARY KEY,
    position bigint GENERATED ALWAYS AS IDENTITY,
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    -- Null once it has finished.
    stage text,
    holder uuid,
    leased_until timestamptz,
    body jsonb NOT NULL
);
CREATE INDEX runs_newest_first ON census_runs (organization_id, facility, position);
CREATE INDEX runs_under_way ON census_runs (organization_id, facility, position) WHERE stage IS NOT NULL;

-- What the next snapshot is held against.
CREATE TABLE census_lists (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    applied_at timestamptz NOT NULL,
    -- JSON, which is only ever read whole.
    listings bytea NOT NULL,
    -- The last run, if it is held, and how many discharges wait.
    held_run uuid,
    held_discharges integer NOT NULL,
    PRIMARY KEY (organization_id, facility)
);
