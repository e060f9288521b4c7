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
