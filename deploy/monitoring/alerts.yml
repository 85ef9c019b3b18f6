# Prometheus alert rules. They expect front ends and agents to be scraped under a job whose name begins hss-fe.
groups:
  - name: hss-fe
    rules:
      - alert: HssFeDown
        expr: up{job=~"hss-fe.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          description: Look at `systemctl status` and the log.

      - alert: HssFeNotReady
        expr: hss_fe_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready"
          description: Its /readyz gives the reason, and `hss-fe check` the remedy.

      - alert: HssFeRestarting
        expr: changes(hss_fe_process_start_time_seconds[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started {{ $value }} times in 15 minutes"
          description: The log says why it ended.

      - alert: HssFeLdapServerDown
        expr: hss_fe_ldap_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use {{ $labels.url }} ({{ $labels.role }})"
          description: The server is down, out of reach or refuses the bind.

      - alert: HssFeWritesRefused
        expr: hss_fe_writes_possible == 0 and hss_fe_ready == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves pulls but no updates"
          description: "`hss-fe status` says whether etcd, a standby or an election is missing."

      - alert: HssFeWritesUnprotected
        expr: hss_fe_writes_protected == 0 and hss_fe_writes_possible == 1 and max_over_time(hss_fe_writes_protected[1d]) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} no longer waits for a second server"
          description: A failover can lose its last updates. Check ud.durability.

      - alert: HssFeLdapServerLags
        expr: max by (url) (hss_fe_ldap_lag_seconds) > 10
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.url }} is {{ $value | humanizeDuration }} behind the writer"
          description: It is overloaded or has lost its provider. Look at its log.

      - alert: HssFeRequestsFailing
        expr: >
          sum by (job, instance) (rate(hss_fe_requests_total{result="5012", vendor="0"}[5m]))
          / sum by (job, instance) (rate(hss_fe_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its requests with 5012"
          description: The log has the cause and the identity of each.

      - alert: HssFeOverloaded
        expr: sum by (job, instance) (rate(hss_fe_requests_total{result="3004"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses requests as too busy"
          description: If LDAP is slow too, the directory is the limit. Otherwise add a front end.

      - alert: HssFeSlow
        expr: >
          histogram_quantile(0.99, sum by (job, instance, command, le) (rate(hss_fe_request_duration_seconds_bucket[5m])))
          > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The p99 of {{ $labels.command }} on {{ $labels.instance }} is {{ $value | humanizeDuration }}"
          description: Compare it with the latency of LDAP.

      - alert: HssFeCommitUnknown
        expr: increase(hss_fe_ldap_transactions_total{outcome="unknown"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} got no answer to a commit"
          description: slapd died or stalled, or its link was cut.

      - alert: HssFePeerLost
        # Only of peers that had a link, since a server behind a relay never has one.
        expr: max by (peer) (hss_fe_peer_up) == 0 and max by (peer) (max_over_time(hss_fe_peer_up[1d])) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} has a link to no front end"
          description: "`hss-fe status` shows why its last link ended."

      - alert: HssFePnrsDelayed
        expr: max by (server) (hss_fe_pnr_backlog_age_seconds) > 120
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} has been owed a PNR for {{ $value | humanizeDuration }}"
          description: The server is away or refuses PNRs. It gets the final values when it returns.

      - alert: HssFeNotifyRefused
        expr: sum by (job, instance) (rate(hss_fe_notify_requests_total{status!~"2.."}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} answers Notify with errors"
          description: The log has the reason of each.

      - alert: HssFeNoAgentFollows
        expr: max(hss_fe_agent_following) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No agent follows the directory
          description: Changes that are made by LDAP give no PNR until one does. Run `hss-fe check`.

      - alert: HssFeAgentCannotNotify
        expr: min_over_time(hss_fe_agent_backlog[5m]) > 0 and on (job, instance) rate(hss_fe_agent_notifies_total{outcome="ok"}[5m]) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} has changes that no front end takes"
          description: Check ud.notify-url and the guard of each front end.
