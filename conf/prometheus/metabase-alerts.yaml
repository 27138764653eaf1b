# Alert rules for metabased. List this file under rule_files in prometheus.yml.
groups:
  - name: metabase
    rules:
      # For a scrape job called metabase, or a file metabase.prom of the textfile collector.
      - alert: MetabaseDown
        expr: >
          up{job="metabase"} == 0
          or time() - node_textfile_mtime_seconds{file=~"(.*/)?metabase[.]prom"} > 180
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No metrics from {{ $labels.instance }}: check the daemon and its exporter"

      - alert: MetabaseNeedsAttention
        expr: metabase_attention > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} needs attention: run mbctl status there"

      # A change that was meant to be temporary, or that has done harm, is still in force.
      - alert: MetabaseTrialOverdue
        expr: metabase_overdue_trials > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A trial on {{ $labels.instance }} has not been undone: run mbctl status there"

      # Its program may still be serving, on settings that the tree no longer has.
      - alert: MetabaseConsumerFailed
        expr: metabase_consumers{state="failed"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A program on {{ $labels.instance }} has failed: run mbctl consumers there"

      - alert: MetabaseConsumerStuck
        expr: sum without (state) (metabase_consumers{state=~"behind|silent"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A program on {{ $labels.instance }} does not take up its settings"

      - alert: MetabaseRolloutFailed
        expr: increase(metabase_failed_rollouts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A rollout from {{ $labels.instance }} has failed: run mbctl status there"

      # A busy daemon saves after six times save_delay_seconds. Keep this limit above that.
      - alert: MetabaseUnsavedTooLong
        expr: metabase_unsaved_age_seconds > 900
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has changes that were not saved within 15 minutes"

      - alert: MetabaseSlowSyncs
        expr: histogram_quantile(0.9, rate(metabase_sync_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One sync in ten on {{ $labels.instance }} takes more than 250 ms"

      # The histogram has only the syncs that have ended.
      - alert: MetabaseSyncStuck
        expr: metabase_sync_age_seconds > 30
        labels: {severity: critical}
        annotations:
          summary: "Writes on {{ $labels.instance }} have waited for the disk for over 30 seconds"

      - alert: MetabaseCommitsFailing
        expr: increase(metabase_failed_commits_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The disk on {{ $labels.instance }} has refused commits"

      - alert: MetabaseShareNotFollowing
        expr: metabase_share_state{state="following"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not follow the share {{ $labels.share }}"

      - alert: MetabaseShareLagging
        expr: >
          metabase_share_lag_entries > 0
          and ignoring (state) metabase_share_state{state="following"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is behind on the share {{ $labels.share }}"
