groups:
  - name: hailgrid
    rules:
      - alert: HailgridNotDispatching
        expr: (sum(hailgrid_partitions) or vector(0)) == 0
        for: 1m
        annotations:
          summary: No worker is running a partition.
      - alert: HailgridPartitionNotRunning
        expr: max by (job, partition) (hailgrid_partition_running) == 0
        for: 1m
        annotations:
          summary: "No worker is running partition {{ $labels.partition }}, so its orders and drivers wait."
      - alert: HailgridCommitsFailing
        expr: increase(hailgrid_failed_commits_total[2m]) > 0
        for: 3m
        annotations:
          summary: "{{ $labels.instance }} keeps failing to restore or commit. Its log gives the cause."
      - alert: HailgridFallingBehind
        expr: sum(hailgrid_lag_records) > 1000
        for: 2m
        annotations:
          summary: The workers trail their input, and orders may expire.
      - alert: HailgridSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(hailgrid_latency_seconds_bucket[5m]))) > 1
        for: 5m
        annotations:
          summary: One assignment in a hundred takes over a second.
      - alert: HailgridDispatchFault
        expr: sum by (set_aside) (increase(hailgrid_faults_total[10m])) > 0
        annotations:
          summary: "Deciding has raised an error ({{ $labels.set_aside }}). The log's `dispatch_fault` has the ids and the traceback."
      - alert: HailgridPolicyFallback
        expr: sum(hailgrid_fallback_zones) > 0
        annotations:
          summary: Some zones take the nearest car, because their policy raises an error.
      - alert: HailgridCatchingUp
        expr: sum(hailgrid_catching_up_partitions) > 0
        for: 1m
        annotations:
          summary: Some partitions decide nothing until they have read their old input.
      - alert: HailgridClockSkew
        expr: abs(hailgrid_clock_skew_seconds) > 1
        for: 1m
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from the broker's. If every worker's does, the broker's is wrong."
      - alert: HailgridClockJumped
        expr: increase(hailgrid_clock_jumps_total[10m]) > 0
        annotations:
          summary: "{{ $labels.instance }} has had to set its clock, so some orders may have expired early or late."
      - alert: HailgridDeadLetters
        expr: sum by (cause) (rate(hailgrid_dead_letters_total[5m])) > 0
        for: 10m
        annotations:
          summary: "A producer keeps sending events that cannot be used: {{ $labels.cause }}."
      - alert: HailgridPickupsOverdue
        expr: >-
          sum(increase(hailgrid_overdue_pickups_total[15m]))
          > 0.05 * sum(increase(hailgrid_outcomes_total{status="assigned"}[15m]))
        for: 5m
        annotations:
          summary: Over one pickup in twenty is overdue. Cars are slower than the dispatcher is told, or are not coming.
      - alert: HailgridBookingAtRisk
        expr: sum(increase(hailgrid_bookings_at_risk_total[10m])) > 0
        annotations:
          summary: No car at work can meet a booking in time. `hailgrid order list` marks it as at risk.
      - alert: HailgridManyRescues
        expr: >-
          sum(increase(hailgrid_rescues_total[15m]))
          > 0.05 * sum(increase(hailgrid_outcomes_total{status="assigned"}[15m]))
        for: 5m
        annotations:
          summary: Over one order in twenty is taken from a driver who is stalled or late.
      - alert: HailgridStopsUnreported
        expr: >-
          sum(increase(hailgrid_inferred_stops_total[15m]))
          > 0.1 * sum(increase(hailgrid_outcomes_total{status="assigned"}[15m]))
        for: 5m
        annotations:
          summary: Many stops have to be inferred. The drivers' app may be losing events.
      - alert: HailgridPickupDisputed
        expr: sum(increase(hailgrid_disputed_pickups_total[10m])) > 0
        annotations:
          summary: Two drivers have reported the same pickup. `hailgrid tail --topic dead-letters --from-start` names the order.
      - alert: HailgridTripsNotWritten
        expr: increase(hailgrid_unwritten_trips_total[5m]) > 0
        annotations:
          summary: "{{ $labels.instance }} dispatches without the trips topic, so riders' apps hear nothing."
      - alert: HailgridFleetNotWritten
        expr: increase(hailgrid_unwritten_fleet_total[5m]) > 0
        annotations:
          summary: "{{ $labels.instance }} dispatches without the fleet topic, so its readers hear nothing of the drivers."

  # Leave this group out if you run no `hailgrid serve`.
  - name: hailgrid-service
    rules:
      - alert: HailgridServiceDown
        expr: absent(hailgrid_service_streams)
        for: 1m
        annotations:
          summary: No copy of the HTTP service answers, so no app can order or report.
      - alert: HailgridServiceCutOff
        expr: hailgrid_service_reachable{part=~"kafka|database"} == 0
        for: 1m
        annotations:
          summary: "{{ $labels.instance }} cannot reach its {{ $labels.part }}, and takes no orders. Its /readyz gives the cause."
      - alert: HailgridServiceFailing
        expr: >-
          sum(rate(hailgrid_service_requests_total{status=~"5..",route=~".* /v1/.*"}[5m]))
          > 0.01 * sum(rate(hailgrid_service_requests_total{route=~".* /v1/.*"}[5m]))
        for: 5m
        annotations:
          summary: The service fails over one request in a hundred.
      - alert: HailgridServiceSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(hailgrid_service_answer_seconds_bucket{route=~".* /v1/.*"}[5m]))) > 1
        for: 5m
        annotations:
          summary: One request in a hundred waits over a second for its answer.
      - alert: HailgridRecordsBehind
        expr: min(hailgrid_service_recording_lag_seconds) > 30
        for: 1m
        annotations:
          summary: The database trails the dispatcher, so orders' states, events and webhooks are late.
      # A counter has no sample until it first counts, and `increase` does not see that first step.
      - alert: HailgridRecordsLost
        expr: >-
          sum by (reason) (
            increase(hailgrid_service_dropped_total{reason=~"deleted_by_kafka|unreadable_record|unstorable_record"}[10m]) > 0
            or (hailgrid_service_dropped_total{reason=~"deleted_by_kafka|unreadable_record|unstorable_record"}
                unless hailgrid_service_dropped_total offset 10m)
          ) > 0
        annotations:
          summary: "Some of the dispatcher's records never reached the database ({{ $labels.reason }}). The log has their offsets."
      - alert: HailgridWebhooksFailing
        expr: sum(rate(hailgrid_service_webhook_deliveries_total{result="failed"}[10m])) > 0
        for: 15m
        annotations:
          summary: Deliveries to a webhook keep failing. `GET /v1/webhooks` has each one's last error.
