rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a status must last before it alerts
    interval: 1m
    input_series:
      - {series: 'streamq_status{key="orders", status="overloaded"}', values: 1x10}
      - {series: 'streamq_status{key="blip", status="overloaded"}', values: 1 stale}
      - {series: 'streamq_status{key="router", status="saturated"}', values: 1x10}
      - {series: 'streamq_status{key="mail", status="stale"}', values: 1x10}
      - {series: 'streamq_status{key="calm", status="ok"}', values: 1x10}
    alert_rule_test:
      - {alertname: QueueOverloaded, eval_time: 1m, exp_alerts: []}
      - alertname: QueueOverloaded
        eval_time: 3m
        exp_alerts:
          - exp_labels: {key: orders, status: overloaded, severity: critical}
            exp_annotations: {summary: orders gets work faster than it drains.}
      - alertname: QueueSaturated
        eval_time: 3m
        exp_alerts:
          - exp_labels: {key: router, status: saturated, severity: critical}
            exp_annotations: {summary: "router is pinned at a ceiling, and may be dropping work."}
      - alertname: QueueSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {key: mail, status: stale, severity: warning}
            exp_annotations: {summary: mail has stopped sending samples.}

  - name: only a trusted time to overflow pages
    interval: 1m
    input_series:
      - {series: 'streamq_time_to_overflow_seconds{key="soon"}', values: 300x5}
      - {series: 'streamq_time_to_overflow_seconds{key="unsure"}', values: 300x5}
      - {series: 'streamq_time_to_overflow_seconds{key="far"}', values: 90000x5}
      - {series: 'streamq_estimate_status{key="soon", estimate="time_to_overflow", status="overloaded"}', values: 1x5}
      - {series: 'streamq_estimate_status{key="unsure", estimate="time_to_overflow", status="doubtful"}', values: 1x5}
      - {series: 'streamq_estimate_status{key="far", estimate="time_to_overflow", status="ok"}', values: 1x5}
    alert_rule_test:
      - alertname: QueueOverflowSoon
        eval_time: 4m
        exp_alerts:
          - exp_labels: {key: soon, severity: critical}
            exp_annotations: {summary: soon should reach its limit in about 5m 0s.}

  - name: risk alerts need the whole interval above the target, or else say that they doubt
    interval: 1m
    input_series:
      - {series: 'streamq_target_probability{key="risky"}', values: 0.001x40}
      - {series: 'streamq_target_probability{key="near"}', values: 0.001x40}
      - {series: 'streamq_target_probability{key="unsure"}', values: 0.001x40}
      - {series: 'streamq_overflow_probability_bound{key="risky", bound="low"}', values: 0.01x40}
      - {series: 'streamq_overflow_probability_bound{key="risky", bound="high"}', values: 0.1x40}
      - {series: 'streamq_overflow_probability_bound{key="near", bound="low"}', values: 0.0001x40}
      - {series: 'streamq_overflow_probability_bound{key="near", bound="high"}', values: 0.1x40}
      - {series: 'streamq_overflow_probability_bound{key="unsure", bound="low"}', values: 0.01x40}
      - {series: 'streamq_overflow_probability_bound{key="unsure", bound="high"}', values: 0.1x40}
      - {series: 'streamq_estimate_status{key="risky", estimate="overflow_probability", status="ok"}', values: 1x40}
      - {series: 'streamq_estimate_status{key="near", estimate="overflow_probability", status="ok"}', values: 1x40}
      - {series: 'streamq_estimate_status{key="unsure", estimate="overflow_probability", status="doubtful"}', values: 1x40}
    alert_rule_test:
      - alertname: QueueRiskAboveTarget
        eval_time: 35m
        exp_alerts:
          - exp_labels: {key: risky, severity: warning}
            exp_annotations: {summary: risky is at its limit more often than its target allows.}
      - alertname: QueueRiskInDoubt
        eval_time: 35m
        exp_alerts:
          - exp_labels: {key: unsure, severity: info}
            exp_annotations: {summary: "unsure may be above its risk target, but a model check failed."}

  - name: shedding
    interval: 1m
    input_series:
      - {series: 'streamq_admission_ratio{key="api"}', values: 0.6x15}
      - {series: 'streamq_admission_ratio{key="calm"}', values: 1x15}
    alert_rule_test:
      - alertname: QueueSheddingLoad
        eval_time: 12m
        exp_alerts:
          - exp_labels: {key: api, severity: warning}
            exp_annotations: {summary: api admits 60% of its work.}
      - alertname: StreamqDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No streamq is being scraped, so the queue alerts cannot fire."}

  - name: the health of streamq itself
    interval: 1m
    input_series:
      - {series: 'streamq_rows_used_total{instance="sick"}', values: 0+1000x30}
      - {series: 'streamq_rows_skipped_total{instance="sick"}', values: 0+100x30}
      - {series: 'streamq_evictions_total{instance="sick"}', values: 0+1x30}
      - {series: 'streamq_checkpoint_age_seconds{instance="sick"}', values: 0+60x30}
      - {series: 'streamq_rows_used_total{instance="well"}', values: 0+1000x30}
      - {series: 'streamq_rows_skipped_total{instance="well"}', values: 0+1x30}
      - {series: 'streamq_evictions_total{instance="well"}', values: 0x30}
      - {series: 'streamq_checkpoint_age_seconds{instance="well"}', values: 5x30}
    alert_rule_test:
      - {alertname: StreamqDown, eval_time: 25m, exp_alerts: []}
      - alertname: StreamqSkippingRows
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: streamq skips over 1% of its rows. Its log says why.}
      - alertname: StreamqEvictingQueues
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: streamq has dropped queues to stay within its cap on keys.}
      - alertname: StreamqCheckpointOld
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: streamq reads rows but has not saved its state for 15 minutes.}
