# promtool test rules alerts-test.yml
rule_files: [alerts.yml]
tests:
  - name: Only what is wrong fires
    interval: 1m
    input_series:
      - {series: 'up{job="hss-fe", instance="good"}', values: 1x30}
      - {series: 'hss_fe_ready{job="hss-fe", instance="good"}', values: 1x30}
      - {series: 'hss_fe_requests_total{job="hss-fe", instance="good", result="2001", vendor="0"}', values: 0+6000x30}
      - {series: 'hss_fe_requests_total{job="hss-fe", instance="good", result="5012", vendor="0"}', values: 0+1x30}
      - {series: 'hss_fe_requests_total{job="hss-fe", instance="bad", result="2001", vendor="0"}', values: 0+6000x30}
      - {series: 'hss_fe_requests_total{job="hss-fe", instance="bad", result="5012", vendor="0"}', values: 0+600x30}
      - {series: 'hss_fe_peer_up{instance="good", peer="behind-a-relay"}', values: 0x30}
      - {series: 'hss_fe_peer_up{instance="good", peer="moved"}', values: 0x5 1x24}
      - {series: 'hss_fe_peer_up{instance="bad", peer="moved"}', values: 1x5 0x24}
      - {series: 'hss_fe_peer_up{instance="bad", peer="gone"}', values: 1x5 0x24}
      - {series: 'hss_fe_agent_following{job="hss-fe-agent", instance="standby"}', values: 0x30}
      - {series: 'hss_fe_agent_following{job="hss-fe-agent", instance="active"}', values: 1x30}
      - {series: 'hss_fe_agent_backlog{job="hss-fe-agent", instance="active"}', values: 3x30}
      - {series: 'hss_fe_agent_notifies_total{job="hss-fe-agent", instance="active", outcome="ok"}', values: 7x30}
      - {series: 'hss_fe_writes_possible{job="hss-fe", instance="good"}', values: 1x30}
      - {series: 'hss_fe_writes_protected{job="hss-fe", instance="good"}', values: 0x30}
      - {series: 'hss_fe_ready{job="hss-fe", instance="bad"}', values: 1x30}
      - {series: 'hss_fe_writes_possible{job="hss-fe", instance="bad"}', values: 1x5 0x24}
      - {series: 'hss_fe_writes_protected{job="hss-fe", instance="bad"}', values: 1x5 0x24}
      - {series: 'hss_fe_writes_possible{job="hss-fe", instance="changed"}', values: 1x30}
      - {series: 'hss_fe_writes_protected{job="hss-fe", instance="changed"}', values: 1x5 0x24}
      - {series: 'hss_fe_ldap_lag_seconds{instance="good", url="ldap://near"}', values: 0.2x30}
      - {series: 'hss_fe_ldap_lag_seconds{instance="good", url="ldap://far"}', values: 0+60x30}
    promql_expr_test:
      - expr: count by (alertname, instance, peer, url) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="HssFeRequestsFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="HssFePeerLost", peer="gone"}', value: 1}
          - {labels: '{alertname="HssFeAgentCannotNotify", instance="active"}', value: 1}
          - {labels: '{alertname="HssFeWritesRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="HssFeWritesUnprotected", instance="changed"}', value: 1}
          - {labels: '{alertname="HssFeLdapServerLags", url="ldap://far"}', value: 1}
