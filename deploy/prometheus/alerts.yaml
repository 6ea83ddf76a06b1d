groups:
  - name: nuget-gateway
    rules:
      - alert: NuGetGatewayDown
        # A gateway is known by its job, by its pod's label, or by having been one.
        expr: >
          up{job="nuget-gateway"} == 0
          or up{app_kubernetes_io_name="nuget-gateway"} == 0
          or (up == 0 and ignoring (version) last_over_time(nuget_gateway_build_info[1d]))
        for: 2m
        labels: { severity: critical }
        annotations: { summary: The gateway does not answer. }

      - alert: NuGetGatewayGone
        # A pod that has been deleted is not down: it is no target at all.
        expr: >
          count(last_over_time(nuget_gateway_build_info[1d]))
          unless on () (up and ignoring (version) last_over_time(nuget_gateway_build_info[1d]))
        for: 5m
        labels: { severity: critical }
        annotations: { summary: No gateway is left to scrape. }

      - alert: NuGetGatewayFailingRequests
        expr: >
          sum by (instance) (rate(nuget_gateway_http_requests_total{status=~"5.."}[5m]))
          / sum by (instance) (rate(nuget_gateway_http_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations: { summary: Over 5% of requests fail. }

      - alert: NuGetGatewayUpstreamDown
        expr: nuget_gateway_upstream_up == 0 unless on (job, instance) nuget_gateway_offline == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Upstream {{ $labels.upstream }} is failing. Only cached copies are served. The gateway's start page shows the cause." }

      - alert: NuGetGatewayBadUpstreamContent
        expr: sum by (instance, upstream) (increase(nuget_gateway_upstream_rejected_total[15m])) > 3
        labels: { severity: warning }
        annotations: { summary: "Replies of upstream {{ $labels.upstream }} fail their checks. Look for a proxy that alters them." }

      - alert: NuGetGatewayFailingDownloads
        expr: >
          sum by (instance) (increase(nuget_gateway_downloads_total{outcome="failed"}[15m])) > 3
          or sum by (instance) (increase(nuget_gateway_upstream_bodies_total{resource="package", outcome=~"cut|timeout"}[15m])) > 3
        labels: { severity: warning }
        annotations: { summary: Package downloads break off. Look for a proxy or a NAT that drops long connections. }

      - alert: NuGetGatewayStoreFailing
        expr: sum by (instance, tier) (increase(nuget_gateway_store_errors_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: The disk or the bucket keeps failing. Less is cached for the next outage. }

      - alert: NuGetGatewayCatalogBehind
        expr: nuget_gateway_catalog_lag_seconds > 900 unless on (job, instance) nuget_gateway_offline == 1
        labels: { severity: warning }
        annotations: { summary: The catalog is not being followed. The usual lifetimes apply. }

      - alert: NuGetGatewayPolicyBroken
        expr: nuget_gateway_policy_file_broken == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "The policy file is missing, empty or wrong. The old rules stay in force, but not past a restart." }

      - alert: NuGetGatewayTokensBroken
        expr: nuget_gateway_tokens_file_broken == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "A file of tokens is missing, empty or wrong. No token is added or revoked until it is fixed." }

      - alert: NuGetGatewayCertificateBroken
        expr: nuget_gateway_certificate_file_broken == 1
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "The certificate or its key is wrong or out of date. The last good certificate is still in use." }

      - alert: NuGetGatewayLogLinesDropped
        expr: increase(nuget_gateway_log_lines_dropped_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: Log lines are dropped because standard error does not keep up. The download log has gaps. }
