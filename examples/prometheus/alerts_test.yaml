# Run these with: promtool test rules examples/prometheus/alerts_test.yaml
rule_files: [alerts.yaml]
tests:
  - name: two admins that report one problem raise one alert
    interval: 1m
    input_series:
      - {series: 'muster_backlog_jobs{instance="a", queue="media"}', values: 5x30}
      - {series: 'muster_backlog_jobs{instance="b", queue="media"}', values: 5x30}
      - {series: 'muster_workers{instance="a", queue="media"}', values: 1x9 0x20}
      - {series: 'muster_workers{instance="b", queue="media"}', values: 1x9 0x20}
    alert_rule_test:
      - {eval_time: 12m, alertname: MusterNoWorkers}
      - eval_time: 20m
        alertname: MusterNoWorkers
        exp_alerts:
          - exp_labels: {severity: critical, queue: media}
            exp_annotations: {summary: The queue media has jobs and no worker}

  - name: only the type that fails often is named
    interval: 1m
    input_series:
      - {series: 'muster_jobs_finished_total{queue="media", type="resize", outcome="completed"}', values: 0+80x30}
      - {series: 'muster_jobs_finished_total{queue="media", type="resize", outcome="failed"}', values: 0+20x30}
      - {series: 'muster_jobs_finished_total{queue="media", type="crop", outcome="completed"}', values: 0+99x30}
      - {series: 'muster_jobs_finished_total{queue="media", type="crop", outcome="failed"}', values: 0+1x30}
    alert_rule_test:
      - eval_time: 25m
        alertname: MusterJobsFail
        exp_alerts:
          - exp_labels: {severity: warning, queue: media, type: resize}
            exp_annotations: {summary: Over a tenth of the jobs of resize fail}

  - name: a damaged queue is not also said to have no owner
    interval: 1m
    input_series:
      - {series: 'muster_queue_up{queue="media"}', values: 0x10}
      - {series: 'muster_queue_damaged{queue="media"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: MusterQueueHasNoOwner}
      - eval_time: 5m
        alertname: MusterQueueIsDamaged
        exp_alerts:
          - exp_labels: {severity: critical, queue: media}
            exp_annotations: {summary: "The queue media is stopped: see muster status, and muster queue repair"}

  - name: damage that was mended is told for an hour
    interval: 1m
    input_series:
      - {series: 'muster_storage_damages_total{queue="media"}', values: 0x9 1x90}
    alert_rule_test:
      - eval_time: 20m
        alertname: MusterFoundDamage
        exp_alerts:
          - exp_labels: {severity: warning, queue: media}
            exp_annotations: {summary: "A copy of the queue media was damaged: muster status names the disk to check"}
      - {eval_time: 80m, alertname: MusterFoundDamage}

  - name: a nightly schedule is overdue unless it is paused
    interval: 1m
    input_series:
      - {series: 'muster_schedule_last_success_timestamp_seconds{queue="media",schedule="nightly"}', values: 60x1700}
      - {series: 'muster_schedule_last_success_timestamp_seconds{queue="media",schedule="nightly-old"}', values: 60x1700}
      - {series: 'muster_schedule_paused{queue="media",schedule="nightly-old"}', values: 1x1700}
    alert_rule_test:
      - {eval_time: 25h, alertname: MusterNightlyJobIsOverdue}
      - eval_time: 27h
        alertname: MusterNightlyJobIsOverdue
        exp_alerts:
          - exp_labels: {severity: warning, queue: media, schedule: nightly}
            exp_annotations: {summary: "The schedule nightly has not succeeded for over a day"}
