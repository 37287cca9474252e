# Alert rules for Prometheus. docs/reference/runbook.md says what to do about each.
groups:
  - name: wardbell
    rules:
      - alert: WardbellDown
        expr: absent(wardbell_listening)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No Wardbell process is taking messages.}
      - alert: WardbellDatabaseAway
        expr: wardbell_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach the database, and acknowledges nothing."}
      - alert: WardbellMessagesNotStored
        expr: sum(increase(wardbell_messages_received_total{outcome="not_stored"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations: {summary: Messages are not being committed.}
      - alert: WardbellBacklog
        expr: max(wardbell_backlog_age_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A message has waited {{ $value | humanizeDuration }} to be processed."}
      - alert: WardbellSilentFeed
        expr: max(wardbell_silent_feeds) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} feeds have fallen silent."}
      - alert: WardbellHeldCensus
        expr: max(wardbell_held_censuses) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: A facility's lists would discharge most of its patients.}
      - alert: WardbellMessagesRefused
        expr: >
          (sum(rate(wardbell_messages_received_total{outcome="refused"}[15m]))
            + sum(rate(wardbell_messages_processed_total{status="rejected"}[15m])))
          / sum(rate(wardbell_messages_received_total[15m])) > 0.02
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $value | humanizePercentage }} of messages cannot be read."}
      - alert: WardbellMatchesFell
        expr: >
          sum(increase(wardbell_match_outcomes_total{outcome="match"}[3h]))
          < (sum(increase(wardbell_match_outcomes_total{outcome="match"}[3h] offset 1w)) > 100) / 2
        labels: {severity: warning}
        annotations: {summary: There are under half as many matches as a week ago.}
      - alert: WardbellDeliveryLag
        expr: histogram_quantile(0.5, sum by (le) (rate(wardbell_delivery_lag_seconds_bucket[10m]))) > 30
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Half of the alerts wait over {{ $value | humanizeDuration }} for their first attempt."}
