# Example alerts. They expect the daemons to be scraped by a job named rift-kvd.
# operations.md says what to do about each.
groups:
  - name: rift-kvd
    rules:
      - alert: RiftKvdDown
        expr: up{job="rift-kvd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: RiftKvdRestarting
        expr: resets(rift_kvd_uptime_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted {{ $value }} times in 30 minutes"

      - alert: RiftKvdProblem
        expr: rift_kvd_problems > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has the problem {{ $labels.kind }}: run rift-kvctl health there"

      - alert: RiftKvdIsolated
        expr: rift_kvd_adjacencies == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no adjacency"

      # A port that is down and never lost an adjacency is taken for a spare one.
      - alert: RiftKvdLinkWithoutAdjacency
        expr: |
          rift_kvd_adjacency_state{state="three-way"} == 0
          unless ignoring (state)
          (rift_kvd_adjacency_state{state="down"} == 1 and ignoring (state) rift_kvd_adjacency_flaps_total == 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no adjacency on {{ $labels.interface }}"

      - alert: RiftKvdAdjacencyFlapping
        expr: increase(rift_kvd_adjacency_flaps_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its adjacency on {{ $labels.interface }}"

      - alert: RiftKvdNotConverged
        expr: rift_kvd_converged == 0 and rift_kvd_adjacencies > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot finish a database exchange"

      - alert: RiftKvdFloodingBacklog
        expr: rift_kvd_queued_ties > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} TIEs waiting on {{ $labels.interface }}"

      - alert: RiftKvdRetransmitting
        expr: |
          rate(rift_kvd_retransmissions_total[5m])
          / ignoring (type) rate(rift_kvd_packets_sent_total{type="tie"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the TIEs that {{ $labels.instance }} sends are repeats"

      # A restart or a key rollover may cost a few packets, which are forgotten before this fires.
      - alert: RiftKvdPacketsRefused
        expr: |
          rate(rift_kvd_packets_dropped_total{reason=~"outer-fingerprint|origin-fingerprint|nonce|ttl|malformed"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing packets: {{ $labels.reason }}"

      # One discarded TIE loses keys. A reason is first exported with a count above 0, which increase() misses.
      - alert: RiftKvdTiesDiscarded
        expr: |
          increase(rift_kvd_packets_dropped_total{reason=~"illegal-key|lsdb-limit|originator-limit"}[15m]) > 0
          or
          (
            rift_kvd_packets_dropped_total{reason=~"illegal-key|lsdb-limit|originator-limit"}
            unless last_over_time(rift_kvd_packets_dropped_total[1h] offset 15m)
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} discarded a TIE and its keys: {{ $labels.reason }}"

      - alert: RiftKvdDatabaseNearlyFull
        expr: rift_kvd_lsdb_bytes / rift_kvd_lsdb_limit_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of limits.lsdb_bytes"

      - alert: RiftKvdStorageSlow
        expr: rate(rift_kvd_storage_commit_seconds_sum[5m]) / rate(rift_kvd_storage_commit_seconds_count[5m]) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} to sync a write"

      - alert: RiftKvdSplitBrain
        expr: increase(rift_kvd_split_brains_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found ToFs that differ on a key"

      - alert: RiftKvdStorageFailing
        expr: increase(rift_kvd_storage_failures_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state file"
