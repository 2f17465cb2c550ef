# Alert rules for a scrape job named muster. Every admin reports every queue, so
# each rule takes the largest figure among them. Tune the thresholds to your work.
groups:
  - name: muster
    rules:
      - alert: MusterAdminDown
        expr: up{job="muster"} == 0 or muster_admin_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The admin at {{ $labels.instance }} is down, or not ready"

      - alert: MusterQueueIsDamaged
        expr: max by (queue) (muster_queue_damaged) == 1
        labels: {severity: critical}
        annotations:
          summary: "The queue {{ $labels.queue }} is stopped: see muster status, and muster queue repair"

      - alert: MusterFoundDamage
        expr: max by (queue) (muster_storage_damages_total) > 0 unless max by (queue) (muster_storage_damages_total offset 1h) >= max by (queue) (muster_storage_damages_total)
        labels: {severity: warning}
        annotations:
          summary: "A copy of the queue {{ $labels.queue }} was damaged: muster status names the disk to check"

      - alert: MusterQueueHasNoOwner
        expr: max by (queue) (muster_queue_up) == 0 unless max by (queue) (muster_queue_damaged) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No admin serves the queue {{ $labels.queue }}"

      - alert: MusterHasWarnings
        expr: max(muster_status_warnings) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "See muster status: a replica may be down"

      # Leave out worker_lost if machines come and go without warning, as spot instances do.
      - alert: MusterHasProblems
        expr: max by (queue, kind) (muster_problems{kind!~"warning|queue_down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue {{ $labels.queue }} has a problem, {{ $labels.kind }}: see muster status"

      # This suits schedules named nightly…. One that has never succeeded is at 0.
      - alert: MusterNightlyJobIsOverdue
        expr: |
          time() - max by (queue, schedule) (muster_schedule_last_success_timestamp_seconds{schedule=~"nightly.*"}) > 24 * 3600
            unless max by (queue, schedule) (muster_schedule_paused) == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "The schedule {{ $labels.schedule }} has not succeeded for over a day"

      - alert: MusterOwnerKeepsChanging
        expr: max by (queue) (increase(muster_takeovers_total[30m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "The queue {{ $labels.queue }} keeps getting a new owner"

      - alert: MusterNoWorkers
        expr: max by (queue) (muster_backlog_jobs) > 0 and max by (queue) (muster_workers) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The queue {{ $labels.queue }} has jobs and no worker"

      - alert: MusterJobsWaitLong
        expr: max by (queue, type) (muster_oldest_wait_seconds) > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A job of {{ $labels.type }} has waited over 30 minutes: see muster job why"

      - alert: MusterJobsFail
        expr: |
          max by (queue, type) (sum without (outcome) (rate(muster_jobs_finished_total{outcome=~"failed|stale"}[15m])))
            / max by (queue, type) (sum without (outcome) (rate(muster_jobs_finished_total[15m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the jobs of {{ $labels.type }} fail"

      - alert: MusterDetectionFails
        expr: |
          max by (queue, type) (increase(muster_detections_total{outcome="failed"}[2h])) > 0
            unless max by (queue, type) (increase(muster_detections_total{outcome="good"}[2h])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The detector of {{ $labels.type }} has only failed for two hours"

      - alert: MusterBacklogNearlyFull
        expr: max by (queue) (muster_backlog_jobs / muster_backlog_limit_jobs) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue {{ $labels.queue }} is near its max_backlog"

      - alert: MusterStorageNearlyFull
        expr: max(muster_storage_used_bytes / muster_storage_limit_bytes) > 0.7
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Storage is over 70% of --storage-limit, and submits stop at 85%"

      - alert: MusterCommitsAreSlow
        expr: max by (queue) (histogram_quantile(0.99, rate(muster_commit_duration_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk or the cluster is slow to store the queue {{ $labels.queue }}"
