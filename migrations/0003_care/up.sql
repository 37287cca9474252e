-- Views of each patient's alerts. `body` is the whole value, and the other columns are for finding it.

CREATE TABLE stays (
    patient_id uuid NOT NULL REFERENCES patients ON DELETE CASCADE,
    id uuid NOT NULL,
    organization_id uuid NOT NULL,
    -- Sorts the latest arrival first.
    sort_key bigint NOT NULL,
    emergency_at timestamptz,
    discharged_at timestamptz,
    present_until timestamptz,
    body jsonb NOT NULL,
    PRIMARY KEY (patient_id, id)
);
CREATE INDEX stays_in_emergency ON stays (organization_id, emergency_at) WHERE emergency_at IS NOT NULL;
CREATE INDEX stays_discharged ON stays (organization_id, discharged_at) WHERE discharged_at IS NOT NULL;
CREATE INDEX stays_present ON stays (organization_id, present_until) WHERE present_until IS NOT NULL;

CREATE TABLE tasks (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL,
    patient_id uuid NOT NULL REFERENCES patients ON DELETE CASCADE,
    visit_id uuid NOT NULL,
    status text NOT NULL,
    -- Sorts the most urgent first.
    sort_key bigint NOT NULL,
    assignee_id uuid,
    discharged_at timestamptz NOT NULL,
    body jsonb NOT NULL
);
CREATE INDEX tasks_in_order ON tasks (organization_id, status, sort_key, id);
CREATE INDEX tasks_by_assignee ON tasks (assignee_id, status, sort_key, id) WHERE assignee_id IS NOT NULL;
CREATE INDEX tasks_by_patient ON tasks (patient_id, visit_id);
CREATE INDEX tasks_by_discharge ON tasks (organization_id, discharged_at);

-- How far each daily digest has told.
CREATE TABLE digests (
    destination_id uuid PRIMARY KEY REFERENCES destinations ON DELETE CASCADE,
    last_alert_id bigint NOT NULL,
    last_day date NOT NULL
);

-- Consent.

CREATE TABLE own_opt_outs (
    organization_id uuid NOT NULL REFERENCES organizations,
    external_id text NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (organization_id, external_id)
);

-- The operator's.
CREATE TABLE opt_outs (
    id uuid PRIMARY KEY,
    birth_date date NOT NULL,
    body jsonb NOT NULL
);
CREATE INDEX opt_outs_by_birth_date ON opt_outs (birth_date);

CREATE TABLE consents (
    id uuid PRIMARY KEY,
    sender_id uuid NOT NULL REFERENCES organizations,
    mrn text NOT NULL,
    body jsonb NOT NULL
);
CREATE INDEX consents_by_mrn ON consents (sender_id, mrn);

-- Each alert that was made or withheld. It has no foreign keys, because it outlives the subscriber's patient.
CREATE TABLE disclosures (
    id bigint GENERATED ALWAYS AS IDENTITY,
    -- Digests: of the patient's id, and of the name and birth date that the subscriber and the hospital each gave.
    person_keys bigint[] NOT NULL,
    body jsonb NOT NULL
);
CREATE INDEX disclosures_by_person ON disclosures USING gin (person_keys);
