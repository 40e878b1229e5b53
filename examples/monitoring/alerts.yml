# Prometheus alert rules for `streamq ... --serve`. Test them with
#   promtool test rules alerts_test.yml
# A doubtful estimate never pages: it has an alert of its own, of a lower severity.
groups:
  - name: streamq-queues
    rules:
      - alert: QueueOverloaded
        expr: streamq_status{status="overloaded"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.key }} gets work faster than it drains."

      - alert: QueueSaturated
        expr: streamq_status{status="saturated"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.key }} is pinned at a ceiling, and may be dropping work."

      - alert: QueueOverflowSoon
        expr: |
          streamq_time_to_overflow_seconds < 900
          and ignoring (estimate, status)
          streamq_estimate_status{estimate="time_to_overflow", status=~"ok|overloaded"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.key }} should reach its limit in about {{ $value | humanizeDuration }}."

      - alert: QueueRiskAboveTarget
        expr: |
          streamq_overflow_probability_bound{bound="low"}
          > ignoring (bound) streamq_target_probability
          and ignoring (estimate, status)
          streamq_estimate_status{estimate="overflow_probability", status="ok"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.key }} is at its limit more often than its target allows."

      - alert: QueueRiskInDoubt
        expr: |
          streamq_overflow_probability_bound{bound="high"}
          > ignoring (bound) streamq_target_probability
          and ignoring (estimate, status)
          streamq_estimate_status{estimate="overflow_probability", status="doubtful"}
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.key }} may be above its risk target, but a model check failed."

      - alert: QueueSheddingLoad
        expr: streamq_admission_ratio < 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.key }} admits {{ $value | humanizePercentage }} of its work."

      - alert: QueueSilent
        expr: streamq_status{status="stale"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.key }} has stopped sending samples."

  - name: streamq-health
    rules:
      - alert: StreamqDown
        expr: absent(streamq_rows_used_total)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No streamq is being scraped, so the queue alerts cannot fire.

      - alert: StreamqSkippingRows
        expr: rate(streamq_rows_skipped_total[5m]) > 0.01 * rate(streamq_rows_used_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: streamq skips over 1% of its rows. Its log says why.

      - alert: StreamqEvictingQueues
        expr: increase(streamq_evictions_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: streamq has dropped queues to stay within its cap on keys.

      - alert: StreamqCheckpointOld
        expr: streamq_checkpoint_age_seconds > 900 and rate(streamq_rows_used_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: streamq reads rows but has not saved its state for 15 minutes.
