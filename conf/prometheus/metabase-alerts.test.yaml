# For `promtool test rules`. In each test, host a is in trouble and host b is not.
rule_files: [metabase-alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a failed scrape, but not a short one or another job's
    interval: 1m
    input_series:
      - {series: 'up{job="metabase", instance="a"}', values: 1 0x5}
      - {series: 'up{job="metabase", instance="b"}', values: 1 1 1 0 1}
      - {series: 'up{job="other", instance="b"}', values: 0x5}
    alert_rule_test:
      - alertname: MetabaseDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: metabase, instance: a}
            exp_annotations: {summary: "No metrics from a: check the daemon and its exporter"}

  - name: a text file that is no longer written
    interval: 1m
    input_series:
      - {series: 'node_textfile_mtime_seconds{file="/x/metabase.prom", instance="a"}', values: 0x9}
      - {series: 'node_textfile_mtime_seconds{file="metabase.prom", instance="b"}', values: 0+60x9}
      - {series: 'node_textfile_mtime_seconds{file="apt.prom", instance="b"}', values: 0x9}
    alert_rule_test:
      - alertname: MetabaseDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, file: /x/metabase.prom, instance: a}
            exp_annotations: {summary: "No metrics from a: check the daemon and its exporter"}

  - name: attention that lasts
    interval: 1m
    input_series:
      - {series: 'metabase_attention{instance="a"}', values: 2x5}
      - {series: 'metabase_attention{instance="b"}', values: 0 0 0 1 1 1}
    alert_rule_test:
      - alertname: MetabaseNeedsAttention
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a needs attention: run mbctl status there"}

  - name: a trial that stays overdue, but not one that is late once
    interval: 1m
    input_series:
      - {series: 'metabase_overdue_trials{instance="a"}', values: 0x8 1 1}
      - {series: 'metabase_overdue_trials{instance="b"}', values: 0x9 1}
    alert_rule_test:
      - alertname: MetabaseTrialOverdue
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "A trial on a has not been undone: run mbctl status there"}

  - name: a consumer that has failed or is stuck, but not one that is only slow
    interval: 1m
    input_series:
      - {series: 'metabase_consumers{instance="a", state="failed"}', values: 0x8 1 1}
      - {series: 'metabase_consumers{instance="a", state="behind"}', values: 1x4 0x5}
      - {series: 'metabase_consumers{instance="a", state="silent"}', values: 0x4 1x5}
      - {series: 'metabase_consumers{instance="b", state="failed"}', values: 0x10}
      - {series: 'metabase_consumers{instance="b", state="behind"}', values: 0x5 1x4}
      - {series: 'metabase_consumers{instance="b", state="well"}', values: 3x10}
    alert_rule_test:
      - alertname: MetabaseConsumerFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, state: failed}
            exp_annotations: {summary: "A program on a has failed: run mbctl consumers there"}
      - alertname: MetabaseConsumerStuck
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: A program on a does not take up its settings}

  - name: unsaved for longer than a busy daemon takes
    interval: 1m
    input_series:
      - {series: 'metabase_unsaved_age_seconds{instance="a"}', values: 0+60x16}
      - {series: 'metabase_unsaved_age_seconds{instance="b"}', values: 360x16}
    alert_rule_test:
      - alertname: MetabaseUnsavedTooLong
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a has changes that were not saved within 15 minutes}

  - name: slow syncs, but not a few of them
    interval: 1m
    input_series:
      - {series: 'metabase_sync_duration_seconds_bucket{instance="a", le="0.25"}', values: 0+50x15}
      - {series: 'metabase_sync_duration_seconds_bucket{instance="a", le="1"}', values: 0+99x15}
      - {series: 'metabase_sync_duration_seconds_bucket{instance="a", le="+Inf"}', values: 0+99x15}
      - {series: 'metabase_sync_duration_seconds_bucket{instance="b", le="0.25"}', values: 0+95x15}
      - {series: 'metabase_sync_duration_seconds_bucket{instance="b", le="1"}', values: 0+99x15}
      - {series: 'metabase_sync_duration_seconds_bucket{instance="b", le="+Inf"}', values: 0+99x15}
    alert_rule_test:
      - alertname: MetabaseSlowSyncs
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: One sync in ten on a takes more than 250 ms}

  - name: a sync that does not end
    interval: 1m
    input_series:
      - {series: 'metabase_sync_age_seconds{instance="a"}', values: 0 45}
      - {series: 'metabase_sync_age_seconds{instance="b"}', values: 0 0.2}
    alert_rule_test:
      - alertname: MetabaseSyncStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: Writes on a have waited for the disk for over 30 seconds}

  - name: a failed commit, but not an old one or a restart
    interval: 1m
    input_series:
      - {series: 'metabase_failed_commits_total{instance="a"}', values: 0 0 1x20}
      - {series: 'metabase_failed_commits_total{instance="b"}', values: 3 3 0x20}
    alert_rule_test:
      - alertname: MetabaseCommitsFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: The disk on a has refused commits}
      - {alertname: MetabaseCommitsFailing, eval_time: 15m, exp_alerts: []}

  - name: a rollout that fails
    interval: 1m
    input_series:
      - {series: 'metabase_failed_rollouts_total{instance="a"}', values: 0 0 1x20}
      - {series: 'metabase_failed_rollouts_total{instance="b"}', values: 2x22}
    alert_rule_test:
      - alertname: MetabaseRolloutFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "A rollout from a has failed: run mbctl status there"}
      - {alertname: MetabaseRolloutFailed, eval_time: 20m, exp_alerts: []}

  - name: a share that is not followed raises one alert, and not two
    interval: 1m
    input_series:
      - {series: 'metabase_share_state{instance="a", share="shop", state="following"}', values: 0x5}
      - {series: 'metabase_share_lag_entries{instance="a", share="shop"}', values: 4x5}
      - {series: 'metabase_share_state{instance="b", share="shop", state="following"}', values: 1x5}
      - {series: 'metabase_share_state{instance="b", share="shop", state="offline"}', values: 0x5}
    alert_rule_test:
      - alertname: MetabaseShareNotFollowing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, share: shop, state: following}
            exp_annotations: {summary: a does not follow the share shop}
      - {alertname: MetabaseShareLagging, eval_time: 5m, exp_alerts: []}

  - name: a share that does not catch up
    interval: 1m
    input_series:
      - {series: 'metabase_share_state{instance="a", share="shop", state="following"}', values: 1x5}
      - {series: 'metabase_share_lag_entries{instance="a", share="shop"}', values: 4x5}
      - {series: 'metabase_share_state{instance="b", share="shop", state="following"}', values: 1x5}
      - {series: 'metabase_share_lag_entries{instance="b", share="shop"}', values: 9 9 0 2 0 1}
    alert_rule_test:
      - alertname: MetabaseShareLagging
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, share: shop}
            exp_annotations: {summary: a is behind on the share shop}
