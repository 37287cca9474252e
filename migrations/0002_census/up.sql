-- Facilities and their places. Each appears by itself when a message first names it.

CREATE TABLE facilities (
    organization_id uuid NOT NULL REFERENCES organizations,
    code text NOT NULL,
    name text,
    time_zone text,
    shift_starts smallint[],
    registered boolean NOT NULL DEFAULT false,
    part_2 boolean NOT NULL DEFAULT false,
    -- Every midnight up to here has been recorded.
    recorded_until timestamptz NOT NULL,
    PRIMARY KEY (organization_id, code)
);

CREATE TABLE units (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    code text NOT NULL,
    name text,
    capacity integer,
    alarm_above_percent integer DEFAULT 95,
    PRIMARY KEY (organization_id, facility, code),
    FOREIGN KEY (organization_id, facility) REFERENCES facilities
);

CREATE TABLE rooms (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    code text NOT NULL,
    name text,
    registered boolean NOT NULL DEFAULT false,
    PRIMARY KEY (organization_id, facility, code),
    FOREIGN KEY (organization_id, facility) REFERENCES facilities
);

-- A part that is not known is empty. `key` is a digest of all five, by which other tables name the bed.
CREATE TABLE beds (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    unit text NOT NULL,
    room text NOT NULL,
    code text NOT NULL,
    key uuid NOT NULL UNIQUE,
    sensor_occupied boolean,
    sensor_since timestamptz,
    sensor_read_at timestamptz,
    PRIMARY KEY (organization_id, facility, unit, room, code),
    FOREIGN KEY (organization_id, facility) REFERENCES facilities
);

-- What housekeeping has said.
CREATE TABLE bed_reports (
    bed uuid NOT NULL,
    since timestamptz NOT NULL,
    status text NOT NULL,
    PRIMARY KEY (bed, since, status)
);

CREATE TABLE nurse_calls (
    bed uuid NOT NULL,
    at timestamptz NOT NULL,
    PRIMARY KEY (bed, at)
);

-- The surgical schedule.
CREATE TABLE bookings (
    -- A digest of the source and its id of the appointment.
    key uuid PRIMARY KEY,
    organization_id uuid NOT NULL,
    -- What each message said, by the message's id.
    said jsonb NOT NULL,
    latest_time timestamptz NOT NULL
);
CREATE INDEX bookings_ahead ON bookings (organization_id, latest_time);

CREATE TABLE alarms (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    -- A digest of the unit or the source.
    subject uuid NOT NULL,
    kind text NOT NULL,
    summary text NOT NULL,
    details jsonb NOT NULL,
    raised_at timestamptz NOT NULL,
    easing_since timestamptz,
    cleared_at timestamptz
);
CREATE INDEX alarms_newest_first ON alarms (organization_id, id);
CREATE UNIQUE INDEX one_open_alarm ON alarms (organization_id, subject) WHERE cleared_at IS NULL;

-- Views of the events. These four tables can be rebuilt at any time.

CREATE TABLE visits (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL,
    stream uuid NOT NULL,
    position integer NOT NULL,
    facility text NOT NULL,
    state text,
    mrn_key uuid,
    mrn text,
    number text,
    admitted_at timestamptz,
    inpatient_discharge timestamptz,
    -- For a pre-admission: up to when it is in the forecast.
    expected_until timestamptz,
    -- For a registered visit, its last event. `last_event_at` has no index, so most updates touch none.
    quiet_since timestamptz,
    -- For a visit from lists, the EHR's id of the patient.
    listed_as text,
    first_event_at timestamptz NOT NULL,
    last_event_at timestamptz NOT NULL,
    created_at timestamptz NOT NULL,
    changed_at timestamptz NOT NULL,
    -- As Link's routes show and sort it.
    encounter jsonb,
    -- Only ever written and read whole, which is cheapest as text, and not compressed.
    body json NOT NULL
) WITH (toast_tuple_target = 8000);
CREATE INDEX visits_by_stream ON visits (stream, position);
CREATE INDEX visits_by_facility ON visits (organization_id, facility, listed_as);
CREATE INDEX visits_open_by_lists ON visits (organization_id, facility) WHERE listed_as IS NOT NULL AND state = 'admitted';
CREATE INDEX visits_by_mrn_key ON visits (mrn_key) WHERE mrn_key IS NOT NULL;
CREATE INDEX visits_by_mrn ON visits (mrn) WHERE mrn IS NOT NULL;
CREATE INDEX visits_by_number ON visits (number) WHERE number IS NOT NULL;
CREATE INDEX visits_admitted ON visits (organization_id, facility, admitted_at) WHERE admitted_at IS NOT NULL;
CREATE INDEX visits_discharged ON visits (organization_id, facility, inpatient_discharge) WHERE inpatient_discharge IS NOT NULL;
CREATE INDEX visits_expected ON visits (organization_id, facility, expected_until) WHERE expected_until IS NOT NULL;
CREATE INDEX visits_that_may_time_out ON visits (quiet_since) WHERE quiet_since IS NOT NULL;

-- Each stretch of time in which an open visit did not change.
CREATE TABLE visit_spans (
    visit_id uuid NOT NULL REFERENCES visits ON DELETE CASCADE,
    since timestamptz NOT NULL,
    until timestamptz,
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    -- A digest of the bed, if an inpatient came into it at `since`, or was discharged from it at `until`.
    bed_taken uuid,
    bed_freed uuid,
    is_listed boolean NOT NULL,
    occupant jsonb NOT NULL,
    PRIMARY KEY (visit_id, since)
);
CREATE INDEX spans_open ON visit_spans (organization_id, facility) WHERE until IS NULL;
CREATE INDEX spans_ended ON visit_spans (organization_id, facility, until, since) WHERE until IS NOT NULL;
CREATE INDEX spans_taking_beds ON visit_spans (organization_id, facility, since) WHERE bed_taken IS NOT NULL;
CREATE INDEX spans_by_bed_taken ON visit_spans (bed_taken, since) WHERE bed_taken IS NOT NULL;
CREATE INDEX spans_by_bed_freed ON visit_spans (bed_freed, until) WHERE bed_freed IS NOT NULL;

CREATE TABLE beds_left (
    visit_id uuid NOT NULL REFERENCES visits ON DELETE CASCADE,
    bed uuid NOT NULL,
    at timestamptz NOT NULL,
    PRIMARY KEY (visit_id, bed)
);
CREATE INDEX beds_left_last ON beds_left (bed, at);

CREATE TABLE discrepancies (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    visit_id uuid NOT NULL REFERENCES visits ON DELETE CASCADE,
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    body jsonb NOT NULL
);
CREATE INDEX discrepancies_by_visit ON discrepancies (visit_id);
CREATE INDEX discrepancies_by_facility ON discrepancies (organization_id, facility, id);

-- Keeping the census honest.

CREATE TABLE midnights (
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    day date NOT NULL,
    counts jsonb NOT NULL,
    PRIMARY KEY (organization_id, facility, day)
);

CREATE TABLE reconciliations (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL,
    facility text NOT NULL,
    at timestamptz NOT NULL,
    differences jsonb NOT NULL,
    -- Positions in `differences`.
    accepted integer[] NOT NULL
);

-- A pass over all of an organization's events, which compares the views with them and may repair them.
CREATE TABLE census_checks (
    id uuid PRIMARY KEY,
    organization_id uuid NOT NULL REFERENCES organizations,
    repairs boolean NOT NULL,
    -- The last stream that is done.
    cursor uuid NOT NULL,
    visits bigint NOT NULL,
    differing bigint NOT NULL,
    examples uuid[] NOT NULL,
    started_at timestamptz NOT NULL,
    finished_at timestamptz
);
CREATE INDEX checks_newest_first ON census_checks (organization_id, started_at);
CREATE UNIQUE INDEX one_check_of_a_kind ON census_checks (organization_id, repairs) WHERE finished_at IS NULL;

-- It goes by arrival, so it is no view of the events.
CREATE TABLE room_roster (
    organization_id uuid NOT NULL REFERENCES organizations,
    mrn text NOT NULL,
    record jsonb NOT NULL,
    PRIMARY KEY (organization_id, mrn)
);
