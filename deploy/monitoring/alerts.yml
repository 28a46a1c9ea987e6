# A counter may first appear at 1, and increase() does not see that step. So the rules on rare
# events also match a series that had no sample before the window.
groups:
  - name: idmux
    rules:
      - alert: IdmuxDown
        expr: up{job="idmux"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          description: It is down, or it refuses Prometheus's key.

      - alert: IdmuxAbsent
        expr: absent(up{job="idmux"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no idmux replica.
          description: Check the scrape job and its service discovery.

      - alert: IdmuxErrors
        expr: |
          sum by (job) (rate(idmux_requests_total{route=~".*/(users|auth|sessions|proxy).*", status=~"5.."}[5m]))
            / sum by (job) (rate(idmux_requests_total{route=~".*/(users|auth|sessions|proxy).*"}[5m]))
            > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests end in a 5xx."
          description: The access log's `code` and `provider` name the cause.

      - alert: IdmuxSlowReads
        expr: |
          histogram_quantile(0.99, sum by (job, le) (
            rate(idmux_request_duration_seconds_bucket{route=~"GET /users/.*|/auth.*"}[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One read in a hundred takes over a second.
          description: Look for a slow vendor, a slow Redis or a low hit rate.

      - alert: IdmuxBreakerOpen
        expr: max by (job, provider) (idmux_provider_breaker_open) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The circuit breaker of {{ $labels.provider }} is open."
          description: Its users are served stale or not at all. Run `idmux check --probe`.

      - alert: IdmuxProviderFailing
        expr: |
          sum by (job, provider) (rate(idmux_vendor_calls_total{result=~"provider_.*|rate_limited"}[5m]))
            / sum by (job, provider) (rate(idmux_vendor_calls_total[5m]))
            > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls to {{ $labels.provider }} fail."
          description: Retries and stale profiles may be hiding it from callers.

      - alert: IdmuxProviderMisconfigured
        expr: |
          count by (job, provider) (
            increase(idmux_vendor_calls_total{result="provider_misconfigured"}[10m]) > 0
            or idmux_vendor_calls_total{result="provider_misconfigured"} > 0
              unless last_over_time(idmux_vendor_calls_total{result="provider_misconfigured"}[1d] offset 10m))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.provider }} refuses the gateway's credentials."
          description: Run `idmux check --probe`.

      # A user's renewal also fails when they withdraw consent, which is no fault.
      - alert: IdmuxAppTokenNotRenewed
        expr: |
          count by (job, provider) (
            increase(idmux_token_renewals_total{owner="app", result="failed"}[10m]) > 0
            or idmux_token_renewals_total{owner="app", result="failed"} > 0
              unless last_over_time(idmux_token_renewals_total{owner="app", result="failed"}[1d] offset 10m))
        labels: {severity: warning}
        annotations:
          summary: "The app's token at {{ $labels.provider }} could not be renewed."
          description: Calls to it fail once the old token ends. The gateway's log says why.

      - alert: IdmuxRedisDown
        expr: idmux_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost Redis."
          description: >-
            It is away or a replica, or a part of the Cluster is down. Reads go on. Logins,
            sessions and writes answer 503.

      - alert: IdmuxRedisEvicts
        expr: max by (job, policy) (idmux_redis_evicts_sessions) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis's maxmemory-policy is {{ $labels.policy }}."
          description: Once it is full it drops sessions, which logs users out. Set noeviction.

      - alert: IdmuxStoreBacklog
        expr: idmux_store_backlog_entries > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds writes that Redis has not taken."
          description: A restart would lose them. Redis may be away, full or read-only.

      - alert: IdmuxReloadFailed
        expr: |
          count by (job, instance) (
            increase(idmux_config_reloads_total{result="failed"}[1h]) > 0
            or idmux_config_reloads_total{result="failed"} > 0
              unless last_over_time(idmux_config_reloads_total{result="failed"}[1d] offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a new configuration in the last hour."
          description: It kept the old one, and may not start again. Run `idmux check`.

      - alert: IdmuxLogLinesDropped
        expr: increase(idmux_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing log lines."
          description: Whatever reads its output is too slow, or gone.
