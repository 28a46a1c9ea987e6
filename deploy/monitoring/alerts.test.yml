# promtool test rules alerts.test.yml
# Each case compares all that fires, so it also shows that the other alerts stay quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy gateway, with old failures and a restart
    interval: 1m
    input_series:
      - &up {series: 'up{job="idmux", instance="a"}', values: 1x200}
      - {series: 'idmux_requests_total{job="idmux", route="GET /users/{id}", status="200"}', values: 0+100x200}
      - {series: 'idmux_requests_total{job="idmux", route="GET /users/{id}", status="404"}', values: 0+100x200}
      - {series: 'idmux_requests_total{job="idmux", route="GET /users/{id}", status="503"}', values: 0+5x200}
      - {series: 'idmux_requests_total{job="idmux", route="GET /readyz", status="503"}', values: 0+100x200}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="user_not_found"}', values: 0+50x200}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="provider_timeout"}', values: 0+5x200}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="provider_misconfigured"}', values: 3x70 _x20 3x110}
      - {series: 'idmux_token_renewals_total{job="idmux", provider="web", owner="user", result="failed"}', values: 0+1x200}
      - {series: 'idmux_token_renewals_total{job="idmux", provider="web", owner="app", result="failed"}', values: 0x200}
      - {series: 'idmux_config_reloads_total{job="idmux", instance="a", result="failed"}', values: 2x90 0x110}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="/auth", le="1"}', values: 0+995x200}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="/auth", le="2.5"}', values: 0+1000x200}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="/auth", le="+Inf"}', values: 0+1000x200}
      - {series: 'idmux_redis_up{job="idmux", instance="a"}', values: 1x94 0 1x105}
      - {series: 'idmux_redis_evicts_sessions{job="idmux", instance="a", policy="noeviction"}', values: 0x200}
      - {series: 'idmux_redis_evicts_sessions{job="idmux", instance="b", policy="unknown"}', values: 0x200}
      - {series: 'idmux_provider_breaker_open{job="idmux", provider="web"}', values: 0x93 1 1 0x105}
      - {series: 'idmux_store_backlog_entries{job="idmux", instance="a"}', values: 0x92 4 4 4 0x105}
      - {series: 'idmux_log_lines_dropped_total{job="idmux", instance="a"}', values: 7x200}
    promql_expr_test:
      - eval_time: 95m
        expr: &firing count by (alertname, instance, provider) (ALERTS{alertstate="firing"})
        exp_samples: []

  - name: no target
    interval: 1m
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="IdmuxAbsent"}', value: 1}]}

  - name: states that last
    interval: 1m
    input_series:
      - *up
      - {series: 'up{job="idmux", instance="b"}', values: 0x9 1}
      - {series: 'up{job="other", instance="c"}', values: 0x10}
      - {series: 'idmux_redis_up{job="idmux", instance="a"}', values: 0x9 1}
      - {series: 'idmux_store_backlog_entries{job="idmux", instance="a"}', values: 1x9 0}
      - {series: 'idmux_provider_breaker_open{job="idmux", instance="a", provider="web"}', values: 1x9 0}
      - {series: 'idmux_provider_breaker_open{job="idmux", instance="d", provider="web"}', values: 0x10}
    promql_expr_test:
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IdmuxDown", instance="b"}', value: 1}
          - {labels: '{alertname="IdmuxRedisDown", instance="a"}', value: 1}
          - {labels: '{alertname="IdmuxStoreBacklog", instance="a"}', value: 1}
          - {labels: '{alertname="IdmuxBreakerOpen", provider="web"}', value: 1}
      - {eval_time: 10m, expr: *firing, exp_samples: []}

  - name: a Redis that evicts, which is one alert however many replicas see it
    interval: 1m
    input_series:
      - *up
      - {series: 'idmux_redis_evicts_sessions{job="idmux", instance="a", policy="volatile-lru"}', values: 1x9 stale}
      - {series: 'idmux_redis_evicts_sessions{job="idmux", instance="b", policy="volatile-lru"}', values: 1x9 stale}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - {eval_time: 5m, expr: *firing, exp_samples: [{labels: '{alertname="IdmuxRedisEvicts"}', value: 1}]}
      - {eval_time: 10m, expr: *firing, exp_samples: []}

  - name: a Cluster that is down, though the heartbeats among its commands succeed
    interval: 1m
    input_series:
      - *up
      - {series: 'idmux_redis_up{job="idmux", instance="a"}', values: 1 0x5 1}
      - {series: 'idmux_redis_commands_total{job="idmux", instance="a", result="ok"}', values: 0+400x7}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - {eval_time: 2m, expr: *firing, exp_samples: [{labels: '{alertname="IdmuxRedisDown", instance="a"}', value: 1}]}
      - {eval_time: 7m, expr: *firing, exp_samples: []}

  - name: errors and slowness, which probes do not water down
    interval: 1m
    input_series:
      - *up
      - {series: 'idmux_requests_total{job="idmux", route="GET /healthz", status="200"}', values: 0+9000x20}
      - {series: 'idmux_requests_total{job="idmux", route="/auth", status="200"}', values: 0+90x20}
      - {series: 'idmux_requests_total{job="idmux", route="POST /sessions", status="504"}', values: 0+10x20}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="ok"}', values: 0+80x20}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="provider_timeout"}', values: 0+10x20}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="web", result="rate_limited"}', values: 0+10x20}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="chat", result="ok"}', values: 0+9000x20}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="GET /users/{id}", le="1"}', values: 0+98x20}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="GET /users/{id}", le="2.5"}', values: 0+100x20}
      - {series: 'idmux_request_duration_seconds_bucket{job="idmux", route="GET /users/{id}", le="+Inf"}', values: 0+100x20}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IdmuxErrors"}', value: 1}
          - {labels: '{alertname="IdmuxSlowReads"}', value: 1}
          - {labels: '{alertname="IdmuxProviderFailing", provider="web"}', value: 1}
    alert_rule_test:
      - eval_time: 15m
        alertname: IdmuxProviderFailing
        exp_alerts:
          - exp_labels: {job: idmux, provider: web, severity: warning}
            exp_annotations:
              summary: 20% of calls to web fail.
              description: Retries and stale profiles may be hiding it from callers.

  - name: one rare event, in a series that first appears at 1 ("new") or was there ("old")
    interval: 1m
    input_series:
      - *up
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="new", result="provider_misconfigured"}', values: _x70 1x130}
      - {series: 'idmux_vendor_calls_total{job="idmux", provider="old", result="provider_misconfigured"}', values: 1x69 2x130}
      - {series: 'idmux_token_renewals_total{job="idmux", provider="new", owner="app", result="failed"}', values: _x70 1x130}
      - {series: 'idmux_token_renewals_total{job="idmux", provider="old", owner="app", result="failed"}', values: 0x69 1x130}
      - {series: 'idmux_config_reloads_total{job="idmux", instance="new", result="failed"}', values: _x70 1x130}
      - {series: 'idmux_config_reloads_total{job="idmux", instance="old", result="failed"}', values: 0x69 1x130}
      - {series: 'idmux_log_lines_dropped_total{job="idmux", instance="old"}', values: 0x69 1x130}
    promql_expr_test:
      - {eval_time: 69m, expr: *firing, exp_samples: []}
      - eval_time: 72m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="IdmuxProviderMisconfigured", provider="new"}', value: 1}
          - {labels: '{alertname="IdmuxProviderMisconfigured", provider="old"}', value: 1}
          - {labels: '{alertname="IdmuxAppTokenNotRenewed", provider="new"}', value: 1}
          - {labels: '{alertname="IdmuxAppTokenNotRenewed", provider="old"}', value: 1}
          - {labels: '{alertname="IdmuxReloadFailed", instance="new"}', value: 1}
          - {labels: '{alertname="IdmuxReloadFailed", instance="old"}', value: 1}
          - {labels: '{alertname="IdmuxLogLinesDropped", instance="old"}', value: 1}
      - {eval_time: 135m, expr: *firing, exp_samples: []}
