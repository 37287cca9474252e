//! The tables as Diesel sees them. The migrations say what each is for.

diesel::table! {
    installation (singleton) {
        singleton -> Bool,
        secrets -> Bytea,
        operator_token_digest -> Bytea,
        id -> Uuid,
        fhir_base -> Text,
        smart_keys -> Nullable<Bytea>,
        swept_at -> Timestamptz,
    }
}

diesel::table! {
    sealing_keys (id) {
        id -> Bytea,
        used_at -> Timestamptz,
    }
}

diesel::table! {
    organizations (id) {
        id -> Uuid,
        name -> Text,
        mode -> Text,
        monitoring_starts -> Text,
        time_zone -> Text,
        network_access -> Bool,
        max_patients -> Nullable<Int8>,
        rate_limit -> Nullable<Int8>,
        disabled -> Bool,
        kafka -> Nullable<Bytea>,
        sandbox_signature_key -> Bytea,
    }
}

diesel::table! {
    clients (id) {
        id -> Uuid,
        organization_id -> Uuid,
        name -> Text,
        role -> Text,
        secret_digest -> Bytea,
        jwks -> Nullable<Jsonb>,
        disabled -> Bool,
    }
}

diesel::table! {
    users (id) {
        id -> Uuid,
        organization_id -> Uuid,
        email -> Text,
        name -> Text,
        role -> Text,
        password_hash -> Text,
        disabled -> Bool,
    }
}

diesel::table! {
    sessions (token_digest) {
        token_digest -> Bytea,
        user_id -> Uuid,
        began_at -> Timestamptz,
        last_used_at -> Timestamptz,
    }
}

diesel::table! {
    login_attempts (key) {
        key -> Uuid,
        attempts -> Int4,
        since -> Timestamptz,
    }
}

diesel::table! {
    sources (id) {
        id -> Uuid,
        organization_id -> Uuid,
        kind -> Text,
        name -> Text,
        settings -> Jsonb,
        disabled -> Bool,
        token_digest -> Nullable<Bytea>,
        follow_up -> Nullable<Bytea>,
        last_heard_at -> Nullable<Timestamptz>,
        processed_through -> Int8,
    }
}

diesel::table! {
    source_nets (net) {
        net -> Cidr,
        source_id -> Uuid,
    }
}

diesel::table! {
    patients (id) {
        id -> Uuid,
        organization_id -> Uuid,
        external_id -> Text,
        demographics -> Jsonb,
        lookup_keys -> Array<Int8>,
        cohort -> Nullable<Text>,
        subscription_id -> Nullable<Uuid>,
        subscribed_at -> Nullable<Timestamptz>,
        monitoring_starts_at -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    patient_counts (organization_id, slot) {
        organization_id -> Uuid,
        slot -> Int2,
        patients -> Int8,
    }
}

diesel::table! {
    mrn_links (mrn_key, patient_id) {
        mrn_key -> Uuid,
        patient_id -> Uuid,
        issuer -> Text,
        mrn -> Text,
        dismissed -> Bool,
    }
}

diesel::table! {
    rosters (id) {
        id -> Uuid,
        organization_id -> Uuid,
        status -> Text,
        options -> Jsonb,
        tally -> Jsonb,
        reason -> Nullable<Text>,
        created_at -> Timestamptz,
    }
}

diesel::table! {
    roster_chunks (roster_id, position) {
        roster_id -> Uuid,
        position -> Int4,
        bytes -> Bytea,
    }
}

diesel::table! {
    roster_problems (roster_id, position) {
        roster_id -> Uuid,
        position -> Int8,
        are_errors -> Bool,
        problems -> Jsonb,
    }
}

diesel::table! {
    messages (id) {
        id -> Uuid,
        arrival -> Int8,
        organization_id -> Uuid,
        source_id -> Uuid,
        received_at -> Timestamptz,
        charset -> Text,
        kind -> Text,
        trigger -> Nullable<Text>,
        control_id -> Nullable<Text>,
        mrn -> Nullable<Text>,
        second_mrn -> Nullable<Text>,
        rejection -> Nullable<Text>,
        body -> Bytea,
    }
}

diesel::table! {
    inbox (source_id, arrival) {
        source_id -> Uuid,
        arrival -> Int8,
        message_id -> Uuid,
        queued_at -> Timestamptz,
    }
}

diesel::table! {
    events (message_id, ordinal) {
        message_id -> Uuid,
        ordinal -> Int2,
        organization_id -> Uuid,
        source_id -> Uuid,
        visit_key -> Uuid,
        in_a_visit -> Bool,
        visit_id -> Nullable<Uuid>,
        occurred_at -> Timestamptz,
        received_at -> Timestamptz,
        deleted_at -> Nullable<Timestamptz>,
        deleted_by -> Nullable<Uuid>,
        removed_position -> Nullable<Int4>,
        merged_mrns -> Nullable<Array<Uuid>>,
        body -> Jsonb,
    }
}

diesel::table! {
    matches (message_id, ordinal, patient_id) {
        message_id -> Uuid,
        ordinal -> Int2,
        patient_id -> Uuid,
        organization_id -> Uuid,
        outcome -> Text,
        score -> Float8,
        evidence -> Jsonb,
        received_at -> Timestamptz,
        id -> Uuid,
        reviewer_id -> Nullable<Uuid>,
        reviewed -> Bool,
    }
}

diesel::table! {
    alerts (id) {
        id -> Int8,
        organization_id -> Uuid,
        patient_id -> Uuid,
        message_id -> Uuid,
        ordinal -> Int2,
        trigger -> Text,
        is_routine -> Bool,
        assessment -> Jsonb,
        received_at -> Timestamptz,
        created_at -> Timestamptz,
    }
}

diesel::table! {
    echoes (message_id, ordinal, patient_id) {
        message_id -> Uuid,
        ordinal -> Int2,
        patient_id -> Uuid,
        alert_id -> Int8,
        body -> Jsonb,
    }
}

diesel::table! {
    destinations (id) {
        id -> Uuid,
        organization_id -> Uuid,
        registered -> Bool,
        kind -> Text,
        options -> Bytea,
        display_name -> Text,
        notification_type -> Text,
        event_version -> Text,
        url -> Text,
        disabled_reason -> Nullable<Text>,
        failing_since -> Nullable<Timestamptz>,
        resting_until -> Nullable<Timestamptz>,
        created_at -> Timestamptz,
        updated_at -> Timestamptz,
    }
}

diesel::table! {
    signing_keys (id) {
        id -> Uuid,
        destination_id -> Uuid,
        secret -> Bytea,
        provisional -> Bool,
        created_at -> Timestamptz,
        expires_at -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    deliveries (destination_id, event_id) {
        destination_id -> Uuid,
        event_id -> Uuid,
        position -> Int8,
        alert_id -> Nullable<Int8>,
        subject_id -> Uuid,
        body -> Bytea,
        status -> Text,
        tries -> Int4,
        due_at -> Nullable<Timestamptz>,
        attempts -> Jsonb,
        created_at -> Timestamptz,
    }
}

diesel::table! {
    delivery_leases (destination_id) {
        destination_id -> Uuid,
        holder -> Uuid,
        expires_at -> Timestamptz,
    }
}

diesel::table! {
    audit_log (organization_id, id) {
        id -> Int8,
        organization_id -> Uuid,
        actor_id -> Nullable<Uuid>,
        actor_is_a_user -> Bool,
        action -> Text,
        patient_id -> Nullable<Uuid>,
        message_id -> Nullable<Uuid>,
        visit_id -> Nullable<Uuid>,
        mrn -> Nullable<Text>,
        at -> Timestamptz,
        chain -> Int2,
        position -> Int8,
        mac -> Bytea,
    }
}

diesel::table! {
    audit_chains (number) {
        number -> Int2,
        start_position -> Int8,
        start_mac -> Bytea,
        end_position -> Int8,
        end_mac -> Bytea,
        seal -> Bytea,
    }
}

diesel::table! {
    facilities (organization_id, code) {
        organization_id -> Uuid,
        code -> Text,
        name -> Nullable<Text>,
        time_zone -> Nullable<Text>,
        shift_starts -> Nullable<Array<Int2>>,
        registered -> Bool,
        part_2 -> Bool,
        recorded_until -> Timestamptz,
    }
}

diesel::table! {
    units (organization_id, facility, code) {
        organization_id -> Uuid,
        facility -> Text,
        code -> Text,
        name -> Nullable<Text>,
        capacity -> Nullable<Int4>,
        alarm_above_percent -> Nullable<Int4>,
    }
}

diesel::table! {
    rooms (organization_id, facility, code) {
        organization_id -> Uuid,
        facility -> Text,
        code -> Text,
        name -> Nullable<Text>,
        registered -> Bool,
    }
}

diesel::table! {
    beds (organization_id, facility, unit, room, code) {
        organization_id -> Uuid,
        facility -> Text,
        unit -> Text,
        room -> Text,
        code -> Text,
        key -> Uuid,
        sensor_occupied -> Nullable<Bool>,
        sensor_since -> Nullable<Timestamptz>,
        sensor_read_at -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    bed_reports (bed, since, status) {
        bed -> Uuid,
        since -> Timestamptz,
        status -> Text,
    }
}

diesel::table! {
    nurse_calls (bed, at) {
        bed -> Uuid,
        at -> Timestamptz,
    }
}

diesel::table! {
    bookings (key) {
        key -> Uuid,
        organization_id -> Uuid,
        said -> Jsonb,
        latest_time -> Timestamptz,
    }
}

diesel::table! {
    alarms (id) {
        id -> Uuid,
        organization_id -> Uuid,
        subject -> Uuid,
        kind -> Text,
        summary -> Text,
        details -> Jsonb,
        raised_at -> Timestamptz,
        easing_since -> Nullable<Timestamptz>,
        cleared_at -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    visits (id) {
        id -> Uuid,
        organization_id -> Uuid,
        stream -> Uuid,
        position -> Int4,
        facility -> Text,
        state -> Nullable<Text>,
        mrn_key -> Nullable<Uuid>,
        mrn -> Nullable<Text>,
        number -> Nullable<Text>,
        admitted_at -> Nullable<Timestamptz>,
        inpatient_discharge -> Nullable<Timestamptz>,
        expected_until -> Nullable<Timestamptz>,
        quiet_since -> Nullable<Timestamptz>,
        listed_as -> Nullable<Text>,
        first_event_at -> Timestamptz,
        last_event_at -> Timestamptz,
        created_at -> Timestamptz,
        changed_at -> Timestamptz,
        encounter -> Nullable<Jsonb>,
        body -> Json,
    }
}

diesel::table! {
    visit_spans (visit_id, since) {
        visit_id -> Uuid,
        since -> Timestamptz,
        until -> Nullable<Timestamptz>,
        organization_id -> Uuid,
        facility -> Text,
        bed_taken -> Nullable<Uuid>,
        bed_freed -> Nullable<Uuid>,
        is_listed -> Bool,
        occupant -> Jsonb,
    }
}

diesel::table! {
    beds_left (visit_id, bed) {
        visit_id -> Uuid,
        bed -> Uuid,
        at -> Timestamptz,
    }
}

diesel::table! {
    discrepancies (id) {
        id -> Int8,
        visit_id -> Uuid,
        organization_id -> Uuid,
        facility -> Text,
        body -> Jsonb,
    }
}

diesel::table! {
    midnights (organization_id, facility, day) {
        organization_id -> Uuid,
        facility -> Text,
        day -> Date,
        counts -> Jsonb,
    }
}

diesel::table! {
    reconciliations (id) {
        id -> Uuid,
        organization_id -> Uuid,
        facility -> Text,
        at -> Timestamptz,
        differences -> Jsonb,
        accepted -> Array<Int4>,
    }
}

diesel::table! {
    census_checks (id) {
        id -> Uuid,
        organization_id -> Uuid,
        repairs -> Bool,
        cursor -> Uuid,
        visits -> Int8,
        differing -> Int8,
        examples -> Array<Uuid>,
        started_at -> Timestamptz,
        finished_at -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    room_roster (organization_id, mrn) {
        organization_id -> Uuid,
        mrn -> Text,
        record -> Jsonb,
    }
}

diesel::table! {
    stays (patient_id, id) {
        patient_id -> Uuid,
        id -> Uuid,
        organization_id -> Uuid,
        sort_key -> Int8,
        emergency_at -> Nullable<Timestamptz>,
        discharged_at -> Nullable<Timestamptz>,
        present_until -> Nullable<Timestamptz>,
        body -> Jsonb,
    }
}

diesel::table! {
    tasks (id) {
        id -> Uuid,
        organization_id -> Uuid,
        patient_id -> Uuid,
        visit_id -> Uuid,
        status -> Text,
        sort_key -> Int8,
        assignee_id -> Nullable<Uuid>,
        discharged_at -> Timestamptz,
        body -> Jsonb,
    }
}

diesel::table! {
    digests (destination_id) {
        destination_id -> Uuid,
        last_alert_id -> Int8,
        last_day -> Date,
    }
}

diesel::table! {
    own_opt_outs (organization_id, external_id) {
        organization_id -> Uuid,
        external_id -> Text,
        created_at -> Timestamptz,
    }
}

diesel::table! {
    opt_outs (id) {
        id -> Uuid,
        birth_date -> Date,
        body -> Jsonb,
    }
}

diesel::table! {
    consents (id) {
        id -> Uuid,
        sender_id -> Uuid,
        mrn -> Text,
        body -> Jsonb,
    }
}

diesel::table! {
    disclosures (id) {
        id -> Int8,
        person_keys -> Array<Int8>,
        body -> Jsonb,
    }
}

diesel::table! {
    chart_keys (organization_id, key, holder) {
        organization_id -> Uuid,
        key -> Uuid,
        holder -> Uuid,
    }
}

diesel::table! {
    header_ids (message_id) {
        message_id -> Uuid,
        content_digest -> Uuid,
    }
}

diesel::table! {
    follow_ups (message_id) {
        message_id -> Uuid,
        source_id -> Uuid,
        tries -> Int4,
        due_at -> Nullable<Timestamptz>,
        answers -> Nullable<Bytea>,
    }
}

diesel::table! {
    exports (id) {
        id -> Uuid,
        organization_id -> Uuid,
        request -> Text,
        made_at -> Timestamptz,
        since -> Nullable<Timestamptz>,
        bounds -> Array<Int8>,
        withdrawn -> Bool,
    }
}

diesel::table! {
    used_assertions (digest) {
        digest -> Uuid,
        expires_at -> Timestamptz,
    }
}

diesel::table! {
    census_configs (organization_id, facility) {
        organization_id -> Uuid,
        facility -> Text,
        id -> Uuid,
        trigger -> Text,
        enabled -> Bool,
        next_at -> Nullable<Timestamptz>,
        time_zone -> Text,
    }
}

diesel::table! {
    census_sources (organization_id, facility) {
        organization_id -> Uuid,
        facility -> Text,
        body -> Bytea,
    }
}

diesel::table! {
    census_runs (id) {
        id -> Uuid,
        position -> Int8,
        organization_id -> Uuid,
        facility -> Text,
        stage -> Nullable<Text>,
        holder -> Nullable<Uuid>,
        leased_until -> Nullable<Timestamptz>,
        body -> Jsonb,
    }
}

diesel::table! {
    census_lists (organization_id, facility) {
        organization_id -> Uuid,
        facility -> Text,
        applied_at -> Timestamptz,
        listings -> Bytea,
        held_run -> Nullable<Uuid>,
        held_discharges -> Int4,
    }
}

diesel::allow_tables_to_appear_in_same_query!(
    alerts,
    audit_chains,
    census_configs,
    census_lists,
    census_runs,
    census_sources,
    chart_keys,
    clients,
    deliveries,
    delivery_leases,
    destinations,
    digests,
    events,
    exports,
    facilities,
    follow_ups,
    header_ids,
    inbox,
    matches,
    messages,
    organizations,
    patient_counts,
    patients,
    sealing_keys,
    sessions,
    signing_keys,
    source_nets,
    sources,
    used_assertions,
    users
);
