# promtool test rules deploy/prometheus/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: every alert fires for the sick instance, and none for the well one
    interval: 1m
    input_series:
      - { series: 'up{job="nuget-gateway", instance="sick"}', values: 0+0x20 }
      - { series: 'up{job="nuget-gateway", instance="well"}', values: 1x20 }
      - { series: 'nuget_gateway_http_requests_total{instance="sick", status="200"}', values: 0+90x20 }
      - { series: 'nuget_gateway_http_requests_total{instance="sick", status="502"}', values: 0+10x20 }
      - { series: 'nuget_gateway_http_requests_total{instance="well", status="404"}', values: 0+99x20 }
      - { series: 'nuget_gateway_http_requests_total{instance="well", status="502"}', values: 0+1x20 }
      - { series: 'nuget_gateway_upstream_up{instance="sick"}', values: 0+0x20 }
      - { series: 'nuget_gateway_upstream_up{instance="well"}', values: 1x17 0+0x2 }
      - { series: 'nuget_gateway_upstream_rejected_total{instance="sick"}', values: 0+1x20 }
      - { series: 'nuget_gateway_upstream_rejected_total{instance="well"}', values: 0+0x10 1x10 }
      - { series: 'nuget_gateway_downloads_total{instance="sick", outcome="failed"}', values: 0+1x20 }
      - { series: 'nuget_gateway_downloads_total{instance="well", outcome="abandoned"}', values: 0+1x20 }
      - { series: 'nuget_gateway_store_errors_total{instance="sick", tier="disk"}', values: 0+1x20 }
      - { series: 'nuget_gateway_store_errors_total{instance="well", tier="disk"}', values: 0+0x17 1x2 }
      - { series: 'nuget_gateway_catalog_lag_seconds{instance="sick"}', values: 0+60x20 }
      - { series: 'nuget_gateway_catalog_lag_seconds{instance="well"}', values: 30x20 }
      - { series: 'nuget_gateway_policy_file_broken{instance="sick"}', values: 1x20 }
      - { series: 'nuget_gateway_policy_file_broken{instance="well"}', values: 0+0x20 }
      - { series: 'nuget_gateway_tokens_file_broken{instance="sick"}', values: 1x20 }
      - { series: 'nuget_gateway_tokens_file_broken{instance="well"}', values: 0+0x20 }
      - { series: 'nuget_gateway_certificate_file_broken{instance="sick"}', values: 1x20 }
      - { series: 'nuget_gateway_certificate_file_broken{instance="well"}', values: 0+0x19 1 }
      - { series: 'nuget_gateway_log_lines_dropped_total{instance="sick"}', values: 0+1x20 }
      - { series: 'nuget_gateway_log_lines_dropped_total{instance="well"}', values: 7x20 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{instance="sick"}', value: 11 }

  - name: a gateway that is down is noticed under any job, and another program is not
    interval: 1m
    input_series:
      - { series: 'up{job="kubernetes-pods", instance="died"}', values: 1x5 0+0x15 }
      - { series: 'nuget_gateway_build_info{job="kubernetes-pods", instance="died", version="1"}', values: 1x5 stale }
      - { series: 'up{job="kubernetes-pods", instance="never-up", app_kubernetes_io_name="nuget-gateway"}', values: 0+0x20 }
      - { series: 'up{job="kubernetes-pods", instance="reused", pod="other"}', values: _x5 0+0x15 }
      - { series: 'nuget_gateway_build_info{job="kubernetes-pods", instance="reused", pod="gone"}', values: 1x3 stale }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="NuGetGatewayDown", instance="died"}', value: 1 }
          - { labels: '{alertname="NuGetGatewayDown", instance="never-up"}', value: 1 }

  - name: a pod that is replaced is no alert, and the last one's going is
    interval: 1m
    input_series:
      - { series: 'up{job="kubernetes-pods", instance="old"}', values: 1x5 stale }
      - { series: 'nuget_gateway_build_info{job="kubernetes-pods", instance="old"}', values: 1x5 stale }
      - { series: 'up{job="kubernetes-pods", instance="new"}', values: _x5 1x15 stale }
      - { series: 'nuget_gateway_build_info{job="kubernetes-pods", instance="new"}', values: _x5 1x15 stale }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="NuGetGatewayGone"}', value: 1 }

  - name: offline, no alert about upstream fires
    interval: 1m
    input_series:
      - { series: 'nuget_gateway_offline{instance="closed"}', values: 1x20 }
      - { series: 'nuget_gateway_upstream_up{instance="closed", upstream="default"}', values: 0+0x20 }
      - { series: 'nuget_gateway_catalog_lag_seconds{instance="closed"}', values: 0+60x20 }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 20m
        exp_samples: []

  - name: a feed that refuses our password fires the alert, though its service index answers and callers get hits
    interval: 1m
    input_series:
      - { series: 'nuget_gateway_upstream_up{instance="a", upstream="default"}', values: 1x10 }
      - { series: 'nuget_gateway_upstream_up{instance="a", upstream="corp"}', values: 1 1 0x8 }
      - { series: 'nuget_gateway_offline{instance="a"}', values: 0x10 }
      - { series: 'nuget_gateway_upstream_requests_total{instance="a", upstream="corp", status="200"}', values: 0+1x10 }
      - { series: 'nuget_gateway_upstream_requests_total{instance="a", upstream="corp", status="401"}', values: 0 0 0+12x8 }
    alert_rule_test:
      - eval_time: 6m
        alertname: NuGetGatewayUpstreamDown
      - eval_time: 7m
        alertname: NuGetGatewayUpstreamDown
        exp_alerts:
          - exp_labels: { instance: a, upstream: corp, severity: warning }
            exp_annotations:
              summary: "Upstream corp is failing. Only cached copies are served. The gateway's start page shows the cause."
