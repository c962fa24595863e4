# Run with `promtool test rules alerts.test.yml`. A check that lists no alerts expects none.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon stops answering
    interval: 1m
    input_series:
      - series: 'up{job="rift-kvd", instance="bad"}'
        values: 1 0x9
      - series: 'up{job="rift-kvd", instance="good"}'
        values: 1x10
      - series: 'up{job="other", instance="other"}'
        values: 0x10
    alert_rule_test:
      - {alertname: RiftKvdDown, eval_time: 2m}
      - alertname: RiftKvdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, job: rift-kvd}
            exp_annotations: {summary: "bad does not answer"}

  - name: three restarts, against one
    interval: 1m
    input_series:
      - series: 'rift_kvd_uptime_seconds{instance="bad"}'
        values: 600 5 65 5 65 5
      - series: 'rift_kvd_uptime_seconds{instance="good"}'
        values: 600 5+60x4
    alert_rule_test:
      - {alertname: RiftKvdRestarting, eval_time: 4m}
      - alertname: RiftKvdRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad restarted 3 times in 30 minutes"}

  - name: a problem that lasts, against one that passes
    interval: 1m
    input_series:
      - series: 'rift_kvd_problems{instance="bad", kind="flooding-stalled"}'
        values: 0 1x5
      - series: 'rift_kvd_problems{instance="good", kind="no-level"}'
        values: 0 1 0x4
    alert_rule_test:
      - {alertname: RiftKvdProblem, eval_time: 1m}
      - alertname: RiftKvdProblem
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, kind: flooding-stalled}
            exp_annotations: {summary: "bad has the problem flooding-stalled: run rift-kvctl health there"}

  - name: the last adjacency goes
    interval: 1m
    input_series:
      - series: 'rift_kvd_adjacencies{instance="bad"}'
        values: 2 0x9
      - series: 'rift_kvd_adjacencies{instance="good"}'
        values: 2 1x9
    alert_rule_test:
      - {alertname: RiftKvdIsolated, eval_time: 2m}
      - alertname: RiftKvdIsolated
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad has no adjacency"}

  - name: a rejected neighbour and a pulled cable, against a spare port and a working one
    interval: 1m
    input_series:
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="rejected", state="three-way"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="rejected", state="down"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_flaps_total{instance="bad", interface="rejected"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="pulled", state="three-way"}'
        values: 1 0x8
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="pulled", state="down"}'
        values: 0 1x8
      - series: 'rift_kvd_adjacency_flaps_total{instance="bad", interface="pulled"}'
        values: 0 1x8
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="spare", state="three-way"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="spare", state="down"}'
        values: 1x9
      - series: 'rift_kvd_adjacency_flaps_total{instance="bad", interface="spare"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="working", state="three-way"}'
        values: 1x9
      - series: 'rift_kvd_adjacency_state{instance="bad", interface="working", state="down"}'
        values: 0x9
      - series: 'rift_kvd_adjacency_flaps_total{instance="bad", interface="working"}'
        values: 1x9
    alert_rule_test:
      - {alertname: RiftKvdLinkWithoutAdjacency, eval_time: 4m}
      - alertname: RiftKvdLinkWithoutAdjacency
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, interface: rejected, state: three-way}
            exp_annotations: {summary: "bad has no adjacency on rejected"}
          - exp_labels: {severity: warning, instance: bad, interface: pulled, state: three-way}
            exp_annotations: {summary: "bad has no adjacency on pulled"}

  - name: a flap every minute, against a single one
    interval: 1m
    input_series:
      - series: 'rift_kvd_adjacency_flaps_total{instance="bad", interface="swp1"}'
        values: 0x15 1+1x9
      - series: 'rift_kvd_adjacency_flaps_total{instance="good", interface="swp1"}'
        values: 0x15 1x9
    alert_rule_test:
      - {alertname: RiftKvdAdjacencyFlapping, eval_time: 17m}
      - alertname: RiftKvdAdjacencyFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, interface: swp1}
            exp_annotations: {summary: "bad keeps losing its adjacency on swp1"}

  - name: an exchange that never ends, against one that does and a node that is alone
    interval: 1m
    input_series:
      - series: 'rift_kvd_converged{instance="bad"}'
        values: 0x9
      - series: 'rift_kvd_adjacencies{instance="bad"}'
        values: 1x9
      - series: 'rift_kvd_converged{instance="good"}'
        values: 0 1x8
      - series: 'rift_kvd_adjacencies{instance="good"}'
        values: 1x9
      - series: 'rift_kvd_converged{instance="alone"}'
        values: 0x9
      - series: 'rift_kvd_adjacencies{instance="alone"}'
        values: 0x9
    alert_rule_test:
      - {alertname: RiftKvdNotConverged, eval_time: 4m}
      - alertname: RiftKvdNotConverged
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad cannot finish a database exchange"}

  - name: a queue that stays long, against a bulk load
    interval: 1m
    input_series:
      - series: 'rift_kvd_queued_ties{instance="bad", interface="swp1"}'
        values: 5000x9
      - series: 'rift_kvd_queued_ties{instance="good", interface="swp1"}'
        values: 50000 3x8
    alert_rule_test:
      - {alertname: RiftKvdFloodingBacklog, eval_time: 4m}
      - alertname: RiftKvdFloodingBacklog
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, interface: swp1}
            exp_annotations: {summary: "bad has 5000 TIEs waiting on swp1"}

  - name: a quarter of the TIEs are repeats, against a hundredth and an idle node
    interval: 1m
    input_series:
      - series: 'rift_kvd_retransmissions_total{instance="bad"}'
        values: 0+25x20
      - series: 'rift_kvd_packets_sent_total{instance="bad", type="tie"}'
        values: 0+100x20
      - series: 'rift_kvd_packets_sent_total{instance="bad", type="lie"}'
        values: 0+60x20
      - series: 'rift_kvd_retransmissions_total{instance="good"}'
        values: 0+1x20
      - series: 'rift_kvd_packets_sent_total{instance="good", type="tie"}'
        values: 0+100x20
      - series: 'rift_kvd_retransmissions_total{instance="idle"}'
        values: 9x20
      - series: 'rift_kvd_packets_sent_total{instance="idle", type="tie"}'
        values: 9x20
    alert_rule_test:
      - {alertname: RiftKvdRetransmitting, eval_time: 10m}
      - alertname: RiftKvdRetransmitting
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "25% of the TIEs that bad sends are repeats"}

  - name: a wrong key, against a neighbour's restart and harmless drops
    interval: 1m
    input_series:
      - series: 'rift_kvd_packets_dropped_total{instance="bad", reason="outer-fingerprint"}'
        values: 1+60x20
      - series: 'rift_kvd_packets_dropped_total{instance="good", reason="nonce"}'
        values: 1 3x19
      - series: 'rift_kvd_packets_dropped_total{instance="good", reason="no-adjacency"}'
        values: 1+60x20
    alert_rule_test:
      - {alertname: RiftKvdPacketsRefused, eval_time: 10m}
      - alertname: RiftKvdPacketsRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, reason: outer-fingerprint}
            exp_annotations: {summary: "bad keeps refusing packets: outer-fingerprint"}

  - name: the first discarded TIE, and a later one
    interval: 1m
    input_series:
      - series: 'rift_kvd_packets_dropped_total{instance="bad", reason="illegal-key"}'
        values: _x30 1x30
      - series: 'rift_kvd_packets_dropped_total{instance="bad", reason="lsdb-limit"}'
        values: 4x29 5x30
      - series: 'rift_kvd_packets_dropped_total{instance="good", reason="lsdb-limit"}'
        values: 4x60
      - series: 'rift_kvd_packets_dropped_total{instance="good", reason="no-adjacency"}'
        values: 1+1x60
    alert_rule_test:
      - {alertname: RiftKvdTiesDiscarded, eval_time: 29m}
      - alertname: RiftKvdTiesDiscarded
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, reason: illegal-key}
            exp_annotations: {summary: "bad discarded a TIE and its keys: illegal-key"}
          - exp_labels: {severity: warning, instance: bad, reason: lsdb-limit}
            exp_annotations: {summary: "bad discarded a TIE and its keys: lsdb-limit"}
      - {alertname: RiftKvdTiesDiscarded, eval_time: 50m}

  - name: a database at 90% of its limit, against 50%
    interval: 1m
    input_series:
      - series: 'rift_kvd_lsdb_bytes{instance="bad"}'
        values: 900x9
      - series: 'rift_kvd_lsdb_limit_bytes{instance="bad"}'
        values: 1000x9
      - series: 'rift_kvd_lsdb_bytes{instance="good"}'
        values: 900x9
      - series: 'rift_kvd_lsdb_limit_bytes{instance="good"}'
        values: 1800x9
    alert_rule_test:
      - {alertname: RiftKvdDatabaseNearlyFull, eval_time: 4m}
      - alertname: RiftKvdDatabaseNearlyFull
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad uses 90% of limits.lsdb_bytes"}

  - name: half a second for each write, against 10 ms
    interval: 1m
    input_series:
      - series: 'rift_kvd_storage_commit_seconds_sum{instance="bad"}'
        values: 0+50x20
      - series: 'rift_kvd_storage_commit_seconds_count{instance="bad"}'
        values: 0+100x20
      - series: 'rift_kvd_storage_commit_seconds_sum{instance="good"}'
        values: 0+1x20
      - series: 'rift_kvd_storage_commit_seconds_count{instance="good"}'
        values: 0+100x20
    alert_rule_test:
      - {alertname: RiftKvdStorageSlow, eval_time: 10m}
      - alertname: RiftKvdStorageSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad takes 500ms to sync a write"}

  - name: a new split brain, against an old one
    interval: 1m
    input_series:
      - series: 'rift_kvd_split_brains_total{instance="bad"}'
        values: 0x4 1x30
      - series: 'rift_kvd_split_brains_total{instance="good"}'
        values: 1x35
    alert_rule_test:
      - {alertname: RiftKvdSplitBrain, eval_time: 4m}
      - alertname: RiftKvdSplitBrain
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad found ToFs that differ on a key"}
      - {alertname: RiftKvdSplitBrain, eval_time: 25m}

  - name: a write that fails now, against one that failed long ago
    interval: 1m
    input_series:
      - series: 'rift_kvd_storage_failures_total{instance="bad"}'
        values: 0x4 1x30
      - series: 'rift_kvd_storage_failures_total{instance="good"}'
        values: 1x35
    alert_rule_test:
      - {alertname: RiftKvdStorageFailing, eval_time: 4m}
      - alertname: RiftKvdStorageFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad cannot write its state file"}
      - {alertname: RiftKvdStorageFailing, eval_time: 25m}
