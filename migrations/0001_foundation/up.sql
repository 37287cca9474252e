-- Tenants and their credentials. Secrets that are only compared are stored as digests. Those that must be read
-- again are sealed, as raw messages are: `sealing/rotation.rs` in the store lists the columns.

CREATE TABLE installation (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    secrets bytea NOT NULL,
    operator_token_digest bytea NOT NULL,
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    -- As the API process that started last has it, for the workers.
    fhir_base text NOT NULL DEFAULT 'http://127.0.0.1:8080/fhir',
    -- The private keys for SMART, made when they are first needed.
    smart_keys bytea,
    -- When a worker last went through the tables for what is past its time.
    swept_at timestamptz NOT NULL DEFAULT 'epoch'
);

-- The keys that data may be sealed with, by a digest of each, and when a process last said that it seals with it.
CREATE TABLE sealing_keys (
    id bytea PRIMARY KEY,
    used_at timestamptz NOT NULL
);

CREATE TABLE organizations (
    id uuid PRIMARY KEY,
    name text NOT NULL,
    mode text NOT NULL,
    monitoring_starts text NOT NULL,
    time_zone text NOT NULL,
    network_access boolean NOT NULL,
    max_patients bigint,
    rate_limit bigint,
    disabled boolean NOT NULL,
    kafka bytea,
    sandbox_signature_key bytea NOT NULL
);

CREATE TABLE clients (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    name text NOT NULL,
    role text NOT NULL,
    secret_digest bytea NOT NULL,
    jwks jsonb,
    disabled boolean NOT NULL
);

CREATE TABLE users (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    email text NOT NULL UNIQUE,
    name text NOT NULL,
    role text NOT NULL,
    password_hash text NOT NULL,
    disabled boolean NOT NULL
);
CREATE INDEX users_by_organization ON users (organization_id, id);

CREATE TABLE sessions (
    token_digest bytea PRIMARY KEY,
    user_id uuid NOT NULL REFERENCES users,
    began_at timestamptz NOT NULL,
    last_used_at timestamptz NOT NULL
);

CREATE UNLOGGED TABLE login_attempts (
    -- A digest of the email address, whether or not anybody has it, and of the peer's.
    key uuid PRIMARY KEY,
    attempts integer NOT NULL,
    since timestamptz NOT NULL
);

CREATE TABLE sources (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    kind text NOT NULL,
    name text NOT NULL,
    settings jsonb NOT NULL,
    disabled boolean NOT NULL,
    token_digest bytea UNIQUE,
    -- The one setting that has secrets.
    follow_up bytea,
    -- These two lag by up to a second, so that a busy source's row is seldom written.
    last_heard_at timestamptz,
    -- Nothing waits in the inbox up to this arrival.
    processed_through bigint NOT NULL DEFAULT 0
);
CREATE UNIQUE INDEX one_samples_source ON sources (organization_id) WHERE kind = 'samples';
CREATE UNIQUE INDEX one_source_per_certificate ON sources ((settings ->> 'client_cert_sha256'));

CREATE TABLE source_nets (
    net cidr PRIMARY KEY,
    source_id uuid NOT NULL REFERENCES sources
);

-- Patients.

CREATE TABLE patients (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    external_id text NOT NULL,
    demographics jsonb NOT NULL,
    -- Digests: the matcher's blocking keys, and the key of a search by name and birth date.
    lookup_keys bigint[] NOT NULL,
    cohort text,
    subscription_id uuid,
    subscribed_at timestamptz,
    monitoring_starts_at timestamptz,
    UNIQUE (organization_id, external_id),
    CHECK (num_nulls(subscription_id, subscribed_at, monitoring_starts_at) IN (0, 3))
);
-- The condition keeps a lookup by external_id off this index, which stale statistics can make look as good.
CREATE INDEX patients_oldest_first ON patients (organization_id, id) WHERE id IS NOT NULL;
CREATE INDEX patients_by_cohort ON patients (organization_id, cohort) WHERE cohort IS NOT NULL;
-- Every lookup reads the whole pending list, so it is kept short.
CREATE INDEX patients_by_key ON patients USING gin (lookup_keys) WITH (gin_pending_list_limit = 64);

-- An organization's count of patients is the sum of its slots, so that writers seldom wait for each other.
CREATE TABLE patient_counts (
    organization_id uuid NOT NULL REFERENCES organizations,
    slot smallint NOT NULL,
    patients bigint NOT NULL,
    PRIMARY KEY (organization_id, slot)
);

CREATE TABLE mrn_links (
    -- A digest of the source's organization, the issuer and the MRN.
    mrn_key uuid NOT NULL,
    patient_id uuid NOT NULL REFERENCES patients ON DELETE CASCADE,
    issuer text NOT NULL,
    mrn text NOT NULL,
    dismissed boolean NOT NULL,
    PRIMARY KEY (mrn_key, patient_id)
);
CREATE INDEX mrn_links_by_patient ON mrn_links (patient_id);

-- Imports of rosters.

CREATE TABLE rosters (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    status text NOT NULL,
    options jsonb NOT NULL,
    tally jsonb NOT NULL,
    reason text,
    created_at timestamptz NOT NULL
);
CREATE INDEX rosters_running ON rosters (organization_id, id) WHERE status = 'running';

-- The uploaded file, until its import ends.
CREATE TABLE roster_chunks (
    roster_id uuid NOT NULL REFERENCES rosters ON DELETE CASCADE,
    position integer NOT NULL,
    bytes bytea NOT NULL,
    PRIMARY KEY (roster_id, position)
);
ALTER TABLE roster_chunks ALTER bytes SET STORAGE EXTERNAL;

-- The errors, or the warnings, of one batch of rows.
CREATE TABLE roster_problems (
    roster_id uuid NOT NULL REFERENCES rosters ON DELETE CASCADE,
    position bigint GENERATED ALWAYS AS IDENTITY,
    are_errors boolean NOT NULL,
    problems jsonb NOT NULL,
    PRIMARY KEY (roster_id, position)
);

-- Messages, and what comes of them. These tables have no foreign key to sources, whose rows workers
-- lock, and none to messages, which events and alerts outlive.

CREATE TABLE messages (
    id uuid PRIMARY KEY,
    arrival bigint GENERATED ALWAYS AS IDENTITY,
    organization_id uuid NOT NULL,
    source_id uuid NOT NULL,
    received_at timestamptz NOT NULL,
    charset text NOT NULL,
    kind text NOT NULL,
    trigger text,
    control_id text,
    mrn text,
    second_mrn text,
    rejection text,
    body bytea NOT NULL
);
-- What is sealed does not compress.
ALTER TABLE messages ALTER body SET STORAGE EXTERNAL;
CREATE INDEX messages_newest_first ON messages (organization_id, received_at, arrival);
CREATE INDEX messages_by_mrn ON messages (organization_id, mrn) WHERE mrn IS NOT NULL;
CREATE INDEX messages_by_second_mrn ON messages (organization_id, second_mrn) WHERE second_mrn IS NOT NULL;
CREATE INDEX messages_rejected ON messages (organization_id, received_at, arrival) WHERE rejection IS NOT NULL;

CREATE TABLE fingerprints (
    digest uuid PRIMARY KEY,
    received_at timestamptz NOT NULL
);

-- The messages that wait to be processed.
CREATE TABLE inbox (
    source_id uuid NOT NULL,
    arrival bigint NOT NULL,
    message_id uuid NOT NULL,
    queued_at timestamptz NOT NULL,
    PRIMARY KEY (source_id, arrival)
);

CREATE TABLE events (
    message_id uuid NOT NULL,
    ordinal smallint NOT NULL,
    organization_id uuid NOT NULL,
    source_id uuid NOT NULL,
    visit_key uuid NOT NULL,
    -- False for samples, for training in production, for what is about a person and no visit, and once it is deleted.
    in_a_visit boolean NOT NULL,
    -- The stay of its stream that it falls in, or fell in.
    visit_id uuid,
    occurred_at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    deleted_at timestamptz,
    -- A client or a user, for whoever investigates. No route shows it.
    deleted_by uuid,
    -- If its whole visit was deleted, that visit's position in the stream, which no other may take.
    removed_position integer,
    -- For a merge, the keys of its two MRNs.
    merged_mrns uuid[],
    body jsonb NOT NULL,
    PRIMARY KEY (message_id, ordinal)
);
CREATE INDEX events_by_visit ON events (organization_id, visit_key);
CREATE INDEX events_deleted ON events (visit_id) WHERE deleted_at IS NOT NULL;
CREATE INDEX events_by_merged_mrn ON events USING gin (merged_mrns) WITH (fastupdate = off) WHERE merged_mrns IS NOT NULL;

CREATE TABLE matches (
    message_id uuid NOT NULL,
    ordinal smallint NOT NULL,
    patient_id uuid NOT NULL REFERENCES patients ON DELETE CASCADE,
    organization_id uuid NOT NULL,
    outcome text NOT NULL,
    score float8 NOT NULL,
    evidence jsonb NOT NULL,
    received_at timestamptz NOT NULL,
    id uuid NOT NULL,
    -- While it waits for review: the organization whose queue it is in, or the nil UUID for the operator's.
    reviewer_id uuid,
    reviewed boolean NOT NULL DEFAULT false,
    PRIMARY KEY (message_id, ordinal, patient_id)
);
CREATE INDEX matches_by_patient ON matches (patient_id);
CREATE INDEX matches_to_review ON matches (reviewer_id, id) WHERE reviewer_id IS NOT NULL;

CREATE TABLE alerts (
    id bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
    organization_id uuid NOT NULL,
    patient_id uuid NOT NULL REFERENCES patients ON DELETE CASCADE,
    message_id uuid NOT NULL,
    ordinal smallint NOT NULL,
    trigger text NOT NULL,
    is_routine boolean NOT NULL,
    assessment jsonb NOT NULL,
    received_at timestamptz NOT NULL,
    created_at timestamptz NOT NULL,
    UNIQUE (message_id, ordinal, patient_id)
);
CREATE INDEX alerts_in_order ON alerts (organization_id, id);
CREATE INDEX alerts_by_patient ON alerts (patient_id, id);
CREATE INDEX meaningful_alerts_by_patient ON alerts (patient_id, id) WHERE NOT is_routine;

-- The events that made no alert, because another source had reported them.
CREATE TABLE echoes (
    message_id uuid NOT NULL,
    ordinal smallint NOT NULL,
    patient_id uuid NOT NULL,
    alert_id bigint NOT NULL REFERENCES alerts ON DELETE CASCADE,
    body jsonb NOT NULL,
    PRIMARY KEY (message_id, ordinal, patient_id)
);
CREATE INDEX echoes_by_alert ON echoes (alert_id);

-- Delivery.

CREATE TABLE destinations (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    registered boolean NOT NULL,
    kind text NOT NULL,
    options bytea NOT NULL,
    display_name text NOT NULL,
    notification_type text NOT NULL,
    event_version text NOT NULL,
    url text NOT NULL,
    disabled_reason text,
    failing_since timestamptz,
    resting_until timestamptz,
    created_at timestamptz NOT NULL,
    updated_at timestamptz NOT NULL
);
CREATE INDEX destinations_by_organization ON destinations (organization_id);

CREATE TABLE signing_keys (
    id uuid PRIMARY KEY,
    destination_id uuid NOT NULL REFERENCES destinations ON DELETE CASCADE,
    secret bytea NOT NULL,
    -- Made by us, and has never signed.
    provisional boolean NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz
);
CREATE INDEX signing_keys_by_destination ON signing_keys (destination_id);

CREATE TABLE deliveries (
    destination_id uuid NOT NULL REFERENCES destinations ON DELETE CASCADE,
    event_id uuid NOT NULL,
    position bigint GENERATED ALWAYS AS IDENTITY,
    alert_id bigint REFERENCES alerts ON DELETE CASCADE,
    -- The patient, the alarm or the destination that it is about.
    subject_id uuid NOT NULL,
    -- Empty for a FHIR notification that has had no attempt.
    body bytea NOT NULL,
    status text NOT NULL,
    tries integer NOT NULL DEFAULT 0,
    -- Null when no attempt is owed. A first attempt is due at the epoch, so that those go by position.
    due_at timestamptz,
    attempts jsonb NOT NULL DEFAULT '[]',
    created_at timestamptz NOT NULL,
    PRIMARY KEY (destination_id, event_id)
);
CREATE INDEX deliveries_due ON deliveries (destination_id, due_at, position) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_log ON deliveries (destination_id, status, position);
CREATE INDEX deliveries_by_alert ON deliveries (alert_id);

-- Which process sends to a destination. Unlogged, because a lost lease costs a repeated attempt at most.
CREATE UNLOGGED TABLE delivery_leases (
    destination_id uuid PRIMARY KEY,
    holder uuid NOT NULL,
    expires_at timestamptz NOT NULL
);

-- Who read whose data. It has no foreign keys, because it outlives what it names. The operator's
-- own log is under the nil UUID.
CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY,
    organization_id uuid NOT NULL,
    -- A client or a user, or null for the operator and for the service itself.
    actor_id uuid,
    actor_is_a_user boolean NOT NULL,
    action text NOT NULL,
    patient_id uuid,
    message_id uuid,
    visit_id uuid,
    mrn text,
    at timestamptz NOT NULL,
    chain smallint NOT NULL,
    position bigint NOT NULL,
    mac bytea NOT NULL,
    PRIMARY KEY (organization_id, id)
);
CREATE INDEX audit_in_chains ON audit_log (chain, position);
CREATE INDEX audit_by_user ON audit_log (actor_id, at) WHERE actor_is_a_user;

-- The two ends of each chain of the log, and a MAC of them.
CREATE TABLE audit_chains (
    number smallint PRIMARY KEY,
    start_position bigint NOT NULL,
    start_mac bytea NOT NULL,
    end_position bigint NOT NULL,
    end_mac bytea NOT NULL,
    seal bytea NOT NULL
);
