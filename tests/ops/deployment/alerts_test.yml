# For `promtool test rules`. Each series has a sample every 15 s.
rule_files: [../../../ops/prometheus/alerts.yml]
evaluation_interval: 15s

tests:
  - name: one worker cannot restore its partition while the other runs
    interval: 15s
    input_series:
      - {series: 'hailgrid_partition_running{job="h",instance="a",partition="0"}', values: 1x20}
      - {series: 'hailgrid_partition_running{job="h",instance="a",partition="1"}', values: 0x20}
      - {series: 'hailgrid_partition_running{job="h",instance="b",partition="0"}', values: 0x20}
      - {series: 'hailgrid_partition_running{job="h",instance="b",partition="1"}', values: 1x3 0x11 1x4}
      - {series: 'hailgrid_partition_running{job="other",instance="c",partition="1"}', values: 1x20}
      - {series: 'hailgrid_partitions{job="h",instance="a"}', values: 1x20}
    alert_rule_test:
      - {alertname: HailgridPartitionNotRunning, eval_time: 1m45s}
      - alertname: HailgridPartitionNotRunning
        eval_time: 2m
        exp_alerts: &partition_1
          - exp_labels: {job: h, partition: "1"}
            exp_annotations: {summary: "No worker is running partition 1, so its orders and drivers wait."}
      - {alertname: HailgridNotDispatching, eval_time: 2m}
      - {alertname: HailgridPartitionNotRunning, eval_time: 4m}

  - name: a worker vanishes, and its partition is taken over or not
    interval: 15s
    input_series:
      - {series: 'hailgrid_partition_running{job="h",instance="a",partition="0"}', values: 0x4 1x15}
      - {series: 'hailgrid_partition_running{job="h",instance="a",partition="1"}', values: 0x20}
      - {series: 'hailgrid_partition_running{job="h",instance="b",partition="0"}', values: 1x2 stale}
      - {series: 'hailgrid_partition_running{job="h",instance="b",partition="1"}', values: 1x2 stale}
    alert_rule_test:
      - {alertname: HailgridPartitionNotRunning, eval_time: 2m, exp_alerts: *partition_1}

  - name: every worker is gone
    interval: 15s
    input_series:
      - {series: 'hailgrid_partitions{instance="a"}', values: 4x3 stale}
    alert_rule_test:
      - {alertname: HailgridNotDispatching, eval_time: 1m45s}
      - alertname: HailgridNotDispatching
        eval_time: 2m
        exp_alerts:
          - exp_annotations: {summary: No worker is running a partition.}

  - name: commits keep failing on two workers, and failed in one burst on a third
    interval: 15s
    input_series:
      - {series: 'hailgrid_failed_commits_total{instance="often"}', values: 0+20x20 400x20}
      - {series: 'hailgrid_failed_commits_total{instance="each-minute"}', values: 0 1x3 2x3 3x3 4x3 5x23}
      - {series: 'hailgrid_failed_commits_total{instance="burst"}', values: 0 4 9x38}
    alert_rule_test:
      - alertname: HailgridCommitsFailing
        eval_time: 3m15s
        exp_alerts:
          - exp_labels: {instance: often}
            exp_annotations: {summary: often keeps failing to restore or commit. Its log gives the cause.}
          - exp_labels: {instance: each-minute}
            exp_annotations: {summary: each-minute keeps failing to restore or commit. Its log gives the cause.}
      - {alertname: HailgridCommitsFailing, eval_time: 2m}
      - {alertname: HailgridCommitsFailing, eval_time: 8m}

  - name: lag, slow assignments and dead letters must last
    interval: 15s
    input_series:
      - {series: 'hailgrid_lag_records{partition="0"}', values: 600x60}
      - {series: 'hailgrid_lag_records{partition="1"}', values: 600x60}
      - {series: 'hailgrid_latency_seconds_bucket{le="1.0"}', values: 0+95x60}
      - {series: 'hailgrid_latency_seconds_bucket{le="2.5"}', values: 0+100x60}
      - {series: 'hailgrid_latency_seconds_bucket{le="+Inf"}', values: 0+100x60}
      - {series: 'hailgrid_dead_letters_total{cause="undecodable"}', values: 0+1x60}
      - {series: 'hailgrid_dead_letters_total{cause="too_large"}', values: 0 1x59}
    alert_rule_test:
      - {alertname: HailgridFallingBehind, eval_time: 1m45s}
      - alertname: HailgridFallingBehind
        eval_time: 2m
        exp_alerts:
          - exp_annotations: {summary: "The workers trail their input, and orders may expire."}
      - {alertname: HailgridSlow, eval_time: 4m}
      - alertname: HailgridSlow
        eval_time: 6m
        exp_alerts:
          - exp_annotations: {summary: One assignment in a hundred takes over a second.}
      - alertname: HailgridDeadLetters
        eval_time: 11m
        exp_alerts:
          - exp_labels: {cause: undecodable}
            exp_annotations: {summary: "A producer keeps sending events that cannot be used: undecodable."}

  - name: mishaps are ordinary for twenty minutes, and then five times as many
    interval: 1m
    input_series:
      - {series: 'hailgrid_outcomes_total{status="assigned"}', values: 0+100x45}
      - {series: 'hailgrid_outcomes_total{status="expired"}', values: 0+900x45}
      - {series: 'hailgrid_overdue_pickups_total', values: 0+4x20 100+20x24}
      - {series: 'hailgrid_rescues_total{reason="driver_late"}', values: 0+2x20 50+10x24}
      - {series: 'hailgrid_rescues_total{reason="driver_stalled"}', values: 0+2x20 50+10x24}
      - {series: 'hailgrid_inferred_stops_total{stop="dropoff"}', values: 0+8x20 200+40x24}
    alert_rule_test:
      - {alertname: HailgridPickupsOverdue, eval_time: 24m}
      - alertname: HailgridPickupsOverdue
        eval_time: 30m
        exp_alerts:
          - exp_annotations: {summary: "Over one pickup in twenty is overdue. Cars are slower than the dispatcher is told, or are not coming."}
      - {alertname: HailgridManyRescues, eval_time: 24m}
      - alertname: HailgridManyRescues
        eval_time: 30m
        exp_alerts:
          - exp_annotations: {summary: "Over one order in twenty is taken from a driver who is stalled or late."}
      - {alertname: HailgridStopsUnreported, eval_time: 24m}
      - alertname: HailgridStopsUnreported
        eval_time: 30m
        exp_alerts:
          - exp_annotations: {summary: "Many stops have to be inferred. The drivers' app may be losing events."}

  - name: one disputed pickup, and a trips topic that is away for a while
    interval: 1m
    input_series:
      - {series: 'hailgrid_disputed_pickups_total', values: 0x4 1x20}
      - {series: 'hailgrid_unwritten_trips_total{instance="a"}', values: 0x4 7 9x19}
      - {series: 'hailgrid_unwritten_fleet_total{instance="b"}', values: 0x15 3x9}
    alert_rule_test:
      - {alertname: HailgridPickupDisputed, eval_time: 4m}
      - {alertname: HailgridTripsNotWritten, eval_time: 4m}
      - alertname: HailgridPickupDisputed
        eval_time: 5m
        exp_alerts:
          - exp_annotations:
              summary: Two drivers have reported the same pickup. `hailgrid tail --topic dead-letters --from-start` names the order.
      - alertname: HailgridTripsNotWritten
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a}
            exp_annotations: {summary: "a dispatches without the trips topic, so riders' apps hear nothing."}
      - {alertname: HailgridPickupDisputed, eval_time: 16m}
      - {alertname: HailgridTripsNotWritten, eval_time: 16m}
      - {alertname: HailgridFleetNotWritten, eval_time: 5m}
      - alertname: HailgridFleetNotWritten
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: b}
            exp_annotations: {summary: "b dispatches without the fleet topic, so its readers hear nothing of the drivers."}

  - name: one event is set aside, and a policy falls back for a while
    interval: 15s
    input_series:
      - {series: 'hailgrid_faults_total{instance="a",set_aside="event"}', values: 0x3 1x60}
      - {series: 'hailgrid_faults_total{instance="a",set_aside="driver"}', values: 0x64}
      - {series: 'hailgrid_fallback_zones{instance="a"}', values: 0x3 1x1 0x58}
    alert_rule_test:
      - {alertname: HailgridDispatchFault, eval_time: 45s}
      - alertname: HailgridDispatchFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {set_aside: event}
            exp_annotations:
              summary: Deciding has raised an error (event). The log's `dispatch_fault` has the ids and the traceback.
      - {alertname: HailgridDispatchFault, eval_time: 12m}
      - alertname: HailgridPolicyFallback
        eval_time: 1m
        exp_alerts:
          - exp_annotations: {summary: "Some zones take the nearest car, because their policy raises an error."}
      - {alertname: HailgridPolicyFallback, eval_time: 2m}

  - name: one clock is slow, one is not told the broker's time, one was set, and a backlog lasts
    interval: 15s
    input_series:
      - {series: 'hailgrid_clock_skew_seconds{instance="slow"}', values: -15x20}
      - {series: 'hailgrid_clock_skew_seconds{instance="right"}', values: 0.01x20}
      - {series: 'hailgrid_clock_skew_seconds{instance="untold"}', values: NaN NaN NaN NaN NaN NaN NaN}
      - {series: 'hailgrid_clock_jumps_total{instance="right"}', values: 0 0 1x18}
      - {series: 'hailgrid_catching_up_partitions{instance="slow"}', values: 0 2x19}
    alert_rule_test:
      - alertname: HailgridClockSkew
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: {instance: slow}
            exp_annotations:
              summary: The clock of slow differs from the broker's. If every worker's does, the broker's is wrong.
      - alertname: HailgridClockJumped
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: right}
            exp_annotations: {summary: "right has had to set its clock, so some orders may have expired early or late."}
      - {alertname: HailgridCatchingUp, eval_time: 1m}
      - alertname: HailgridCatchingUp
        eval_time: 1m15s
        exp_alerts:
          - exp_annotations: {summary: Some partitions decide nothing until they have read their old input.}

  - name: one copy of the service loses its database, then both go
    interval: 15s
    input_series:
      - {series: 'hailgrid_service_streams{instance="a"}', values: 0x4 stale}
      - {series: 'hailgrid_service_streams{instance="b"}', values: 0x12 stale}
      - {series: 'hailgrid_service_reachable{instance="b",part="database"}', values: 1 0x11 stale}
      - {series: 'hailgrid_service_reachable{instance="b",part="kafka"}', values: 1x12 stale}
      - {series: 'hailgrid_service_reachable{instance="b",part="workers"}', values: 0x12 stale}
      - {series: 'hailgrid_service_recording_lag_seconds{instance="a"}', values: 0x4 stale}
      - {series: 'hailgrid_service_recording_lag_seconds{instance="b"}', values: 0+15x12 stale}
    alert_rule_test:
      - {alertname: HailgridServiceCutOff, eval_time: 1m}
      - alertname: HailgridServiceCutOff
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: b, part: database}
            exp_annotations: {summary: "b cannot reach its database, and takes no orders. Its /readyz gives the cause."}
      - {alertname: HailgridRecordsBehind, eval_time: 2m}
      - alertname: HailgridRecordsBehind
        eval_time: 2m30s
        exp_alerts:
          - exp_annotations: {summary: "The database trails the dispatcher, so orders' states, events and webhooks are late."}
      - {alertname: HailgridServiceDown, eval_time: 3m}
      - alertname: HailgridServiceDown
        eval_time: 4m30s
        exp_alerts:
          - exp_annotations: {summary: "No copy of the HTTP service answers, so no app can order or report."}

  - name: after ten minutes the service fails and slows, a record is lost, and a webhook stays dead
    interval: 15s
    input_series:
      - {series: 'hailgrid_service_requests_total{route="POST /v1/orders",status="201"}', values: 0+100x120}
      - {series: 'hailgrid_service_requests_total{route="POST /v1/orders",status="422"}', values: 0+50x120}
      - {series: 'hailgrid_service_requests_total{route="GET /readyz",status="503"}', values: 0+50x120}
      - {series: 'hailgrid_service_requests_total{route="POST /v1/orders",status="503"}', values: 0x40 0+10x80}
      - {series: 'hailgrid_service_answer_seconds_bucket{route="POST /v1/orders",le="0.5"}', values: 0+100x40 4000+50x80}
      - {series: 'hailgrid_service_answer_seconds_bucket{route="POST /v1/orders",le="2.5"}', values: 0+100x120}
      - {series: 'hailgrid_service_answer_seconds_bucket{route="POST /v1/orders",le="+Inf"}', values: 0+100x120}
      - {series: 'hailgrid_service_dropped_total{reason="unreadable_state"}', values: 0+1x120}
      - {series: 'hailgrid_service_dropped_total{reason="deleted_by_kafka"}', values: _x40 7x80}
      - {series: 'hailgrid_service_webhook_deliveries_total{result="delivered"}', values: 0+9x120}
      - {series: 'hailgrid_service_webhook_deliveries_total{result="failed"}', values: 0x40 0+1x80}
    alert_rule_test:
      - {alertname: HailgridServiceFailing, eval_time: 9m}
      - {alertname: HailgridServiceSlow, eval_time: 9m}
      - {alertname: HailgridRecordsLost, eval_time: 9m}
      - alertname: HailgridServiceFailing
        eval_time: 18m
        exp_alerts:
          - exp_annotations: {summary: The service fails over one request in a hundred.}
      - alertname: HailgridServiceSlow
        eval_time: 18m
        exp_alerts:
          - exp_annotations: {summary: One request in a hundred waits over a second for its answer.}
      - alertname: HailgridRecordsLost
        eval_time: 11m
        exp_alerts:
          - exp_labels: {reason: deleted_by_kafka}
            exp_annotations:
              summary: Some of the dispatcher's records never reached the database (deleted_by_kafka). The log has their offsets.
      - {alertname: HailgridRecordsLost, eval_time: 22m}
      - {alertname: HailgridWebhooksFailing, eval_time: 20m}
      - alertname: HailgridWebhooksFailing
        eval_time: 28m
        exp_alerts:
          - exp_annotations: {summary: "Deliveries to a webhook keep failing. `GET /v1/webhooks` has each one's last error."}
