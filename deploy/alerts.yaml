# Prometheus rules, for sidecars that a job named frr-flexalgo scrapes.
groups:
  - name: frr-flexalgo
    rules:
      - alert: FlexAlgoSidecarDown
        expr: up{job="frr-flexalgo"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The sidecar on {{ $labels.instance }} does not answer; its routes may be stale"
      - alert: FlexAlgoHostLost
        expr: frr_flexalgo_adjacency_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not hear its host; run frr-flexalgo doctor"
      - alert: FlexAlgoNotSynced
        expr: frr_flexalgo_synced == 0 unless on (job, instance) frr_flexalgo_adjacency_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not synced; run frr-flexalgo status"
      - alert: FlexAlgoRoutesMissing
        expr: frr_flexalgo_routes_wanted - frr_flexalgo_routes_installed > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has not installed {{ $value }} of its routes"
      - alert: FlexAlgoNotParticipating
        expr: frr_flexalgo_participating == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} takes no part in algorithm {{ $labels.algorithm }}"
      - alert: FlexAlgoProblems
        expr: frr_flexalgo_problems > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reports problems; run frr-flexalgo status"
      - alert: FlexAlgoRoutersLost
        expr: frr_flexalgo_routers < 0.8 * max_over_time(frr_flexalgo_routers[1h])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} lost over a fifth of the routers in {{ $labels.area }}"
      - alert: FlexAlgoLinkLossy
        expr: frr_flexalgo_link_loss_ratio > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} loses over 5% of its probes on {{ $labels.interface }}"
      - alert: FlexAlgoLinkSlower
        expr: frr_flexalgo_link_delay_seconds > 0.001 + 1.5 * min_over_time(frr_flexalgo_link_delay_seconds[1h])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The delay on {{ $labels.interface }} of {{ $labels.instance }} rose by half"
      - alert: FlexAlgoPathOverTarget
        expr: frr_flexalgo_slowest_path_delay_seconds > frr_flexalgo_path_target_seconds
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "A path of {{ $labels.instance }} in algorithm {{ $labels.algorithm }} takes {{ $value | humanizeDuration }}, more than its target; run frr-flexalgo history"
      - alert: FlexAlgoPathsUnstable
        expr: changes(frr_flexalgo_path_changes_total[30m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "The paths of {{ $labels.instance }} in algorithm {{ $labels.algorithm }} keep moving; run frr-flexalgo history --kind path"
      - alert: FlexAlgoSlowComputation
        expr: histogram_quantile(0.9, rate(frr_flexalgo_computation_seconds_bucket[15m])) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Computations on {{ $labels.instance }} take over a second"
      - alert: FlexAlgoReloadRefused
        expr: increase(frr_flexalgo_reloads_total{result="refused"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its file, and would not start with it"
